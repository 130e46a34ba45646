package main

// What the clients on every node ask for.

import (
	"context"
	"math/rand"
	"strconv"
	"sync"
	"time"

	"github.com/gomodule/redigo/redis"
)

const (
	clientsPerNode = 4 // One of them only reads its own node's keys.
	probeEvery     = 100 * time.Millisecond
)

// write makes a step whose value is written once in the whole run, and is no part of any other.
func (r *run) write(g *group, key int) step {
	s := step{Verb: verbSet, Key: key, Value: "<" + strconv.FormatInt(r.written.Add(1), 36) + ">"}
	if g.isAppendedTo(key) {
		s.Verb = verbAppend
	}
	return s
}

func reads(keys ...int) (steps []step) {
	for _, key := range keys {
		steps = append(steps, step{Verb: verbGet, Key: key})
	}
	return steps
}

func (r *run) plan(g *group, random *rand.Rand) (steps []step) {
	keys, roll := random.Perm(len(g.keys)), random.Intn(10)
	if len(keys) == 1 || roll < 3 {
		keys = keys[:1]
	} else {
		keys = keys[:2+random.Intn(len(keys)-1)]
	}
	switch {
	case len(keys) > 1 && roll < 5:
		return reads(keys...)
	case len(keys) > 1 && roll < 6: // Reads one key and writes another, which invites write skew.
		return []step{{Verb: verbWatch, Key: keys[0]}, r.write(g, keys[1])}
	case len(keys) > 1 && roll < 7:
		return []step{r.write(g, 1), r.write(g, 3)} // Both are registers, so this is an MSET.
	}
	for _, key := range keys {
		if random.Intn(5) < 2 {
			steps = append(steps, reads(key)...)
		} else {
			steps = append(steps, r.write(g, key))
		}
	}
	return steps
}

// submit performs and records one operation on the slot's group.
func (c *client) submit(slot int, plan func(*group) []step) *operation {
	g, op := c.run.groups.begin(slot, plan)
	c.perform(g.keys, op)
	c.run.groups.end(g, op)
	c.run.record.count(op)
	return op
}

// work sends on a beat that all clients share, so that requests collide even at a low rate.
func (c *client) work(ctx context.Context) {
	r := c.run
	random := rand.New(rand.NewSource(r.seed<<8 + int64(c.id)))
	beat := time.Second * time.Duration(clientsPerNode*len(r.hosts)) / time.Duration(r.rate)
	for sleep(ctx, beat-r.record.now()%beat+time.Duration(random.Int63n(int64(beat/16)))) {
		switch {
		case c.connect() != nil:
		case c.id%clientsPerNode == 0:
			// Never held up by other nodes, this client is there to get a stale answer from a deposed owner.
			c.submit(transactionSlot, func(*group) []step { return reads(c.node) })
		default:
			c.submit(random.Intn(len(slotKinds)), func(g *group) []step { return r.plan(g, random) })
		}
	}
}

// probe measures progress: its node serves when it commits a write to the keys of every node.
func (c *client) probe(ctx context.Context) {
	keys := c.run.groups.probeKeys(c.node)
	for sleep(ctx, probeEvery) {
		op := &operation{}
		for key := range keys {
			op.Steps = append(op.Steps, step{Verb: verbSet, Key: key, Value: "probe"})
		}
		if c.perform(keys, op); op.Outcome == done {
			c.run.record.served(c.node)
		}
	}
	c.forget(keys)
}

// forget deletes keys if it can. It is only tidiness.
func (c *client) forget(keys []string) {
	if c.connect() == nil {
		if _, err := c.conn.Do("DEL", redis.Args{}.AddFlat(keys)...); err != nil {
			c.disconnect()
		}
	}
}

// extraClient is for the harness's own requests, one at a time on each node.
func (r *run) extraClient(node int) *client {
	return &client{run: r, id: clientsPerNode*len(r.hosts) + node, node: node}
}

// startClients returns the function that stops them, and waits for their last replies.
func (r *run) startClients() (stop func()) {
	ctx, cancel := context.WithCancel(r.ctx)
	var running sync.WaitGroup
	launch := func(c *client, loop func(*client, context.Context)) {
		running.Add(1)
		go func() {
			defer running.Done()
			defer c.disconnect()
			loop(c, ctx)
		}()
	}
	for node := range r.hosts {
		launch(r.extraClient(node), (*client).probe)
		for i := 0; i < clientsPerNode; i++ {
			launch(&client{run: r, id: node*clientsPerNode + i, node: node}, (*client).work)
		}
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// sleep returns false as soon as ctx ends.
func sleep(ctx context.Context, duration time.Duration) bool {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}
