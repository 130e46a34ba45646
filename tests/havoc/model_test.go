package main

import (
	"fmt"
	"io"
	"math/rand"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/gomodule/redigo/redis"
)

func get(key int, value string) step     { return step{Verb: verbGet, Key: key, Value: value} }
func set(key int, value string) step     { return step{Verb: verbSet, Key: key, Value: value} }
func watched(key int, value string) step { return step{Verb: verbWatch, Key: key, Value: value} }
func add(key int, value string, length int) step {
	return step{Verb: verbAppend, Key: key, Value: value, Length: length}
}

func at(call, ret time.Duration, result outcome, steps ...step) *operation {
	return &operation{Call: call, Return: ret, Outcome: result, Steps: steps}
}

func TestTheModel(t *testing.T) {
	expect := func(name string, legal bool, history ...*operation) {
		t.Run(name, func(t *testing.T) {
			if got := porcupine.CheckOperations(storeModel(), forPorcupine(history)); got != legal {
				t.Errorf("judged legal: %v", got)
			}
		})
	}
	expect("lets a read during a write see the old value and then the new", true,
		at(1, 9, done, set(0, "a")), at(2, 3, done, get(0, "")), at(4, 5, done, get(0, "a")))
	expect("rejects a stale read", false,
		at(1, 2, done, set(0, "a")), at(3, 4, done, get(0, "")))
	expect("rejects an append that took effect twice", false,
		at(1, 2, unknown, add(0, "a", 0)), at(3, 4, done, get(0, "aa")))
	expect("rejects an append whose length shows a lost one", false,
		at(1, 2, done, add(0, "a", 1)), at(3, 4, done, add(0, "b", 1)))
	expect("rejects half of a transaction", false,
		at(1, 2, unknown, set(0, "a"), set(1, "b")), at(3, 4, done, get(0, "a"), get(1, "")))
	expect("rejects readers that see two writes in opposite orders", false,
		at(1, 9, done, set(0, "a")), at(1, 9, done, set(1, "b")),
		at(1, 9, done, get(0, "a"), get(1, "")), at(1, 9, done, get(0, ""), get(1, "b")))
	expect("rejects write skew under WATCH", false,
		at(1, 9, done, watched(0, ""), set(1, "a")), at(1, 9, done, watched(1, ""), set(0, "b")))
	expect("rejects the trace of a refused write", false,
		at(1, 2, refused, set(0, "a")), at(3, 4, done, get(0, "a")))
	expect("lets an unknown write never happen", true,
		at(1, 2, unknown, set(0, "a")), at(3, 4, done, get(0, "")))
	expect("lets an unknown write happen long after its error", true,
		at(1, 2, unknown, set(0, "a")), at(3, 4, done, get(0, "")), at(5, 6, done, get(0, "a")))
	expect("rejects an unknown write that is seen before its call", false,
		at(1, 2, done, get(0, "a")), at(3, 4, unknown, set(0, "a")))
	expect("rejects an unknown write that is seen and then gone", false,
		at(1, 2, unknown, set(0, "a")), at(3, 4, done, get(0, "a")), at(5, 6, done, get(0, "")))
	expect("lets an unknown transaction lose its watch", true,
		at(1, 2, done, set(0, "a")), at(3, 4, unknown, watched(0, ""), set(1, "b")), at(5, 6, done, get(1, "")))
	expect("rejects an unknown transaction that commits despite its watch", false,
		at(1, 2, done, set(0, "a")), at(3, 4, unknown, watched(0, ""), set(1, "b")), at(5, 6, done, get(1, "b")))
}

func TestOnlyAnAppendAcknowledgedBeforeTheLastReadCountsAsLost(t *testing.T) {
	history := []*operation{
		at(1, 2, done, add(0, "a", 1)), at(3, 4, done, add(0, "b", 2)), at(3, 4, unknown, add(0, "c", 0)),
		at(5, 8, done, add(0, "d", 2)), at(6, 7, done, get(0, "a")),
	}
	if lost := lostAppends(history); len(lost) != 1 || lost[0] != history[1] {
		t.Errorf("lost: %v", lost)
	}
}

func TestOnlyAPromiseOfNoEffectCountsAsRefused(t *testing.T) {
	for _, c := range []struct {
		err      error
		result   outcome
		expected bool
	}{
		{redis.Error("ERR unavailable: no leader"), refused, true},
		{redis.Error("ERR outcome unknown: no reply"), unknown, true},
		{io.EOF, unknown, true},
		{redis.Error("ERR damaged: segment 7"), unknown, false},
		{errBadReply, unknown, false},
	} {
		if result, expected := classify(c.err); result != c.result || expected != c.expected {
			t.Errorf("%v: %v, %v", c.err, result, expected)
		}
	}
}

func TestGroupsStaySmallAndNoOperationEscapesTheJudge(t *testing.T) {
	for _, result := range []outcome{done, unknown} {
		pool := &groupPool{random: rand.New(rand.NewSource(1)), tags: make([][]string, 3)}
		for i := 0; i < 1000; i++ {
			g, op := pool.begin(transactionSlot, func(*group) []step { return []step{set(1, fmt.Sprint(i))} })
			op.Outcome = result
			pool.end(g, op)
		}
		pool.retireAll()
		total := 0
		for _, g := range pool.takeFinished() {
			total += len(g.history)
			if len(g.history) > groupOperations || result == unknown && len(g.history) > groupOpenWrites {
				t.Errorf("a group has %d operations that are %s", len(g.history), result)
			}
		}
		if total != 1000 {
			t.Errorf("%d operations came out", total)
		}
	}
}

func TestAStallThatHasNotEndedCounts(t *testing.T) {
	r := newRecord(2)
	r.began = r.began.Add(-time.Hour)
	if stall := r.takeStall([]int{1}); stall < time.Hour {
		t.Errorf("the stall is %v", stall)
	}
}

func TestALongRunKeepsItsCountsInFewIntervals(t *testing.T) {
	const operations = 100000
	r := newRecord(3)
	for i := time.Duration(0); i < operations; i++ {
		r.count(at(i*18*time.Millisecond, (i*18+1)*time.Millisecond, done))
	}
	total := 0
	for _, i := range r.intervals {
		total += i.outcomes[done]
	}
	if total != operations || len(r.intervals) > maxIntervals {
		t.Errorf("%d operations in %d intervals", total, len(r.intervals))
	}
}
