package main

// The faults that change the members or restart them in turn. Each ends with the members that it began with.

import (
	"fmt"
	"syscall"
	"time"
)

// process is for the one target that has these faults.
func (r *round) process(node int) *processHost {
	if node == len(r.hosts) {
		return r.spare
	}
	return r.hosts[node].(*processHost)
}

func (r *round) awaitHealth() {
	r.try(func() error {
		return r.await(func() error {
			_, err := r.store.survey()
			return err
		})
	})
}

// join starts a node on a blank disk, and returns when the cluster lists it.
func (r *round) join(node, through int) {
	h := r.process(node)
	h.argv = joinLine(h.argv, node, through)
	r.try(h.wipe)
	r.try(h.start)
	r.try(func() error {
		return r.await(func() error { return firstError(h.exited(), listsNode(r.hosts[through], node)) })
	})
}

// remove runs `redoubt remove`. A node that is up must exit by itself.
func (r *round) remove(node, through int) {
	h := r.process(node)
	r.try(func() error {
		return r.hosts[through].network().do(func() error {
			_, err := output(command(h.argv[0], "remove", nodeName(node)))
			return err
		})
	})
	r.try(h.awaitExit)
}

// grow adds a node, kills it or another while the segments move, and removes it again.
func (r *round) grow() {
	spare, through, victim := len(r.hosts), r.order[0], r.order[1]
	if r.random.Intn(3) == 0 {
		victim = spare
	}
	r.out = []int{victim}
	r.detail = fmt.Sprintf("%s, and %s is killed", nodeName(spare), nodeName(victim))
	r.join(spare, through)
	r.wait(time.Duration(r.random.Intn(2000)) * time.Millisecond)
	r.try(r.process(victim).kill)
	r.wait(time.Duration(r.random.Int63n(int64(r.hold))))
	r.try(r.process(victim).start)
	r.awaitHealth()
	r.remove(spare, through)
}

// shrink has a spare node stand in while a member, up or dead, is removed and joins again.
func (r *round) shrink() {
	spare, victim, through := len(r.hosts), r.order[0], r.order[1]
	r.out, r.detail = []int{victim}, nodeName(victim)
	r.join(spare, through)
	r.awaitHealth()
	if r.random.Intn(2) == 0 {
		r.detail += ", which is dead"
		r.try(r.hosts[victim].kill)
	}
	r.remove(victim, through)
	r.join(victim, through)
	r.awaitHealth()
	r.remove(spare, through)
}

// replaceOptions has nodes give up on one that is down for longer than any other fault keeps it so.
func replaceOptions(hold time.Duration) []string {
	return []string{"--replace-after", fmt.Sprint(int(hold.Seconds()) + 5)}
}

// rebuild restarts a second node just as the copies of a dead one begin to be made anew.
func (r *round) rebuild() {
	spare, victim, through, second := len(r.hosts), r.order[0], r.order[1], r.order[2]
	r.out = []int{victim, second}
	r.detail = fmt.Sprintf("%s, and %s is killed", nodeName(victim), nodeName(second))
	r.join(spare, through)
	r.awaitHealth()
	r.try(r.hosts[victim].kill)
	r.try(func() error { return r.await(func() error { return listsAbsent(r.hosts[through], victim) }) })
	r.try(r.hosts[second].kill)
	r.try(r.hosts[second].start)
	r.try(func() error { return r.await(func() error { return listsNoCopy(r.hosts[through], victim) }) })
	r.try(r.hosts[victim].start)
	r.awaitHealth()
	r.remove(spare, through)
}

// rollingRestart times each node's absence apart, since that node's own clients go unserved.
func (r *round) rollingRestart() {
	var longest time.Duration
	r.out = r.order
	for _, node := range r.order {
		r.record.takeStall(nil)
		r.signal(node, syscall.SIGTERM)
		r.try(r.process(node).awaitExit)
		r.try(r.hosts[node].start)
		r.try(r.settle)
		r.try(r.awaitService)
		longest = longer(longest, r.record.takeStall(without(r.order, []int{node})))
	}
	r.detail = fmt.Sprintf("the others stall for %.2f s at most", longest.Seconds())
	if r.err == nil && longest > r.serveWithin {
		r.record.fail(checkProgress, "%s: %s", r.fault.name, r.detail)
	}
}
