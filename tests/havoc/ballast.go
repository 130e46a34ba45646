package main

// Under a memory limit, ballast gives the store more data than fits. Reading it all the while pushes the
// workload's keys out of memory again and again. It never changes, so every reply has one right answer.

import (
	"bytes"
	"context"
	"fmt"
	"math/rand"
	"strconv"
	"time"

	"github.com/gomodule/redigo/redis"
)

const (
	ballastValueBytes = 1000
	ballastBatch      = 40
	ballastPause      = 25 * time.Millisecond
)

// memoryOptions has few segments, so that the workload's are no smaller or hotter than the others.
func memoryOptions(limitMiB int) []string {
	if limitMiB == 0 {
		return nil
	}
	return []string{"--max-memory", fmt.Sprint(limitMiB, "mb"), "--segments", "32"}
}

// ballastKeys take about twice the nodes' memory.
func (r *run) ballastKeys() int {
	return 2 * len(r.hosts) * r.maxMemory * 1000
}

func ballastKey(number int) string { return "ballast:" + strconv.Itoa(number) }

func ballastValue(number int) []byte {
	return []byte(fmt.Sprintf("%0*d", ballastValueBytes, number))
}

func (r *run) loadBallast() error {
	for first := 0; first < r.ballastKeys(); first += ballastBatch {
		var pairs []any
		for number := first; number < first+ballastBatch; number++ {
			pairs = append(pairs, ballastKey(number), ballastValue(number))
		}
		if err := r.await(func() error { _, err := ask(r.hosts[0], "MSET", pairs...); return err }); err != nil {
			return err
		}
	}
	return nil
}

// readBallast records a wrong value as a failure, and returns an error if there is no answer.
func (r *run) readBallast(h host, first int) error {
	var keys []any
	for number := first; number < first+ballastBatch; number++ {
		keys = append(keys, ballastKey(number))
	}
	values, err := redis.ByteSlices(ask(h, "MGET", keys...))
	for i, value := range values {
		if !bytes.Equal(value, ballastValue(first+i)) {
			r.record.fail(checkHistory, "%s, which is never written, reads %.40q", keys[i], value)
		}
	}
	return err
}

func (r *run) churnBallast() (stop func()) {
	ctx, cancel := context.WithCancel(r.ctx)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		random := rand.New(rand.NewSource(r.seed))
		for r.maxMemory > 0 && sleep(ctx, ballastPause) {
			// It may fail, like any request.
			_ = r.readBallast(r.hosts[random.Intn(len(r.hosts))], random.Intn(r.ballastKeys()-ballastBatch))
		}
	}()
	return func() { cancel(); <-ended }
}

func (r *run) checkBallast() error {
	for first := 0; first < r.ballastKeys(); first += ballastBatch {
		if err := r.await(func() error { return r.readBallast(r.hosts[0], first) }); err != nil {
			return err
		}
	}
	return nil
}
