package main

// The faults. Each starts on a healthy store, and heal undoes them all.

import (
	"fmt"
	"math/rand"
	"strings"
	"syscall"
	"time"
)

type fault struct {
	name, sort, help string
	inject           func(*round)
}

// A round is one fault, and the recovery from it. Its actions do nothing once one has failed.
type round struct {
	*run
	fault  fault
	random *rand.Rand
	order  []int // The nodes, shuffled. Victims come from the front.
	err    error

	detail             string
	out                []int // The nodes whose clients may go unserved.
	single             bool  // One node or one link is out, so the rest must make progress.
	began, healed, end time.Duration
	stall              time.Duration
	moves              int
}

func allFaults() []fault {
	return []fault{
		{"isolate", "network", "cuts a node off", func(r *round) { r.isolate(r.order[:1]) }},
		{"isolate-leader", "network", "cuts the leader off", func(r *round) { r.isolate([]int{r.layout.leader}) }},
		{"isolate-minority", "network", "cuts the largest minority off, together",
			func(r *round) { r.isolate(r.order[:len(r.order)/2]) }},
		{"cut-link", "network", "breaks the link between two nodes", (*round).cutLink},
		{"cut-one-way", "network", "breaks one direction of a link", (*round).cutOneWay},
		{"flap-link", "network", "breaks and mends a link, every 100 to 900 ms", (*round).flapLink},
		{"lose-packets", "network", "drops 5 to 30 % of all packets between nodes", (*round).losePackets},
		{"kill", "crash", "SIGKILL for a node", func(r *round) { r.kill(r.order[:1]) }},
		{"kill-leader", "crash", "SIGKILL for the leader", func(r *round) { r.kill([]int{r.layout.leader}) }},
		{"kill-all", "crash", "SIGKILL for every node at once", func(r *round) { r.kill(r.order) }},
		{"pause", "pause", "SIGSTOP for a node, past its lease", (*round).pause},
		{"blank-disk", "disk", "kills a node and empties its disk", (*round).blankDisk},
		{"kill-front", "crash", "kills the client's node in mid-commit", func(r *round) { r.killInCommit(r.order[0]) }},
		{"kill-participant", "crash", "kills a key's owner in mid-commit", func(r *round) { r.killInCommit(r.order[1]) }},
		{"join", "members", "adds a node, kills one while segments move, and removes the new one", (*round).grow},
		{"remove", "members", "removes a node, up or dead, and has it join again", (*round).shrink},
		{"rebuild", "members", "leaves a node dead until its copies are rebuilt, and kills another meanwhile", (*round).rebuild},
		{"rolling-restart", "members", "SIGTERM and a restart for each node in turn", (*round).rollingRestart},
		{"promote", "network", "Redis only: cuts the primary off, then promotes a replica", (*round).promote},
		{"none", "calm", "does nothing", (*round).calm},
	}
}

// chooseFaults looks up a list of names. An empty one means all that suit the target.
func chooseFaults(names, target string) (chosen []fault, err error) {
	byName := map[string]fault{}
	var possible []string
	for _, f := range allFaults() {
		if f.name != "none" && (f.name == "promote") != (target == "redis") {
			continue
		}
		if f.sort == "members" && target != "redoubt" {
			continue
		}
		byName[f.name], possible = f, append(possible, f.name)
		// A compose cluster's volumes are the user's, and are emptied only on request.
		if names == "" && f.name != "none" && (f.name != "blank-disk" || target != "compose") {
			chosen = append(chosen, f)
		}
	}
	if names == "" {
		return chosen, nil
	}
	for _, name := range strings.Split(names, ",") {
		f, found := byName[name]
		if !found {
			return nil, fmt.Errorf("there is no fault %q for %s. There are: %s", name, target, strings.Join(possible, ", "))
		}
		chosen = append(chosen, f)
	}
	return chosen, nil
}

func (r *round) try(action func() error) {
	if r.err == nil {
		r.err = action()
	}
}

func (r *round) wait(duration time.Duration) {
	r.try(func() error {
		sleep(r.ctx, duration)
		return r.ctx.Err()
	})
}

func (r *round) signal(node int, signal syscall.Signal) {
	r.try(func() error { return r.hosts[node].signal(signal) })
}

// drop makes a node lose what the senders send it, if the nftables condition holds. It replaces earlier rules.
func (r *round) drop(node int, senders []int, condition string) {
	var rules []string
	for _, sender := range senders {
		rules = append(rules, fmt.Sprintf("ip saddr %s %s drop", r.hosts[sender].address(), condition))
	}
	r.try(func() error { return r.hosts[node].network().filter(rules) })
}

func (r *round) separate(these, those []int) {
	for _, node := range these {
		r.drop(node, those, "")
	}
	for _, node := range those {
		r.drop(node, these, "")
	}
}

func without(nodes, unwanted []int) (rest []int) {
	for _, node := range nodes {
		wanted := true
		for _, other := range unwanted {
			wanted = wanted && node != other
		}
		if wanted {
			rest = append(rest, node)
		}
	}
	return rest
}

func (r *round) strike(nodes []int) {
	r.out, r.single, r.detail = nodes, len(nodes) == 1, nodeNames(nodes)
}

func (r *round) calm() {
	r.single = true
	r.wait(r.hold)
}

func (r *round) isolate(nodes []int) {
	r.strike(nodes)
	r.separate(nodes, without(r.order, nodes))
	r.wait(r.hold)
}

func (r *round) link(arrow string) {
	r.single, r.detail = true, nodeName(r.order[0])+arrow+nodeName(r.order[1])
}

func (r *round) cutLink() {
	r.link(" ↔ ")
	r.separate(r.order[:1], r.order[1:2])
	r.wait(r.hold)
}

func (r *round) cutOneWay() {
	r.link(" → ")
	r.drop(r.order[1], r.order[:1], "")
	r.wait(r.hold)
}

func (r *round) flapLink() {
	r.link(" ↔ ")
	spell := func() time.Duration { return time.Duration(100+r.random.Intn(800)) * time.Millisecond }
	for r.err == nil && r.record.now() < r.began+r.hold {
		r.separate(r.order[:1], r.order[1:2])
		r.wait(spell())
		r.drop(r.order[0], nil, "")
		r.drop(r.order[1], nil, "")
		r.wait(spell())
	}
}

func (r *round) losePackets() {
	percent := 5 + r.random.Intn(26)
	r.detail = fmt.Sprintf("%d %%", percent)
	for _, node := range r.order {
		r.drop(node, without(r.order, []int{node}), fmt.Sprintf("numgen random mod 100 lt %d", percent))
	}
	r.wait(r.hold)
}

// crash stops all its victims first, so that none outlives another however slow the killing is.
func (r *round) crash(nodes []int) {
	r.strike(nodes)
	for _, node := range nodes {
		r.signal(node, syscall.SIGSTOP)
	}
	r.try(func() (err error) {
		results := make(chan error)
		for _, node := range nodes {
			go func(h host) { results <- h.kill() }(r.hosts[node])
		}
		for range nodes {
			err = firstError(err, <-results)
		}
		return err
	})
}

// kill sometimes restarts at once, before the others have noticed.
func (r *round) kill(nodes []int) {
	r.crash(nodes)
	if r.random.Intn(4) == 0 {
		r.detail += ", restarted at once"
	} else {
		r.wait(r.hold)
	}
}

func (r *round) blankDisk() {
	r.crash(r.order[:1])
	r.try(r.hosts[r.order[0]].wipe)
	r.wait(r.hold)
}

// send starts an operation on a connection that is already open, and tells when it has ended.
func (r *round) send(c *client, plan func(*group) []step) <-chan *operation {
	ended := make(chan *operation, 1)
	go func() { ended <- c.submit(transactionSlot, plan) }()
	return ended
}

// pause has a read waiting when the node wakes, for a key that has since been written elsewhere.
func (r *round) pause() {
	victim := r.order[0]
	r.strike(r.order[:1])
	c := r.extraClient(victim)
	defer c.disconnect()
	r.try(c.connect)
	r.signal(victim, syscall.SIGSTOP)
	r.wait(r.hold)
	ended := r.send(c, func(*group) []step { return reads(victim) })
	r.wait(20 * time.Millisecond)
	if err := r.hosts[victim].signal(syscall.SIGCONT); r.err == nil {
		r.err = err
	}
	<-ended
}

// killInCommit sends a write to the keys of two other nodes through the front. Either it stops one of them for a
// moment, so that the kill surely finds the transaction undecided, or it lets the kill race with the commit.
func (r *round) killInCommit(victim int) {
	front, first, second := r.order[0], r.order[1], r.order[2]
	c := r.extraClient(front)
	defer c.disconnect()
	r.try(c.connect)
	r.groups.retireAll() // A fresh group's keys are where the layout says.
	delay := time.Duration(r.random.Intn(3000)) * time.Microsecond
	if r.random.Intn(2) == 0 {
		r.signal(second, syscall.SIGSTOP)
		delay = 50 * time.Millisecond
	}
	ended := r.send(c, func(g *group) []step { return []step{r.write(g, first), r.write(g, second)} })
	r.wait(delay)
	r.signal(victim, syscall.SIGSTOP)
	struck := r.record.now()
	if err := r.hosts[second].signal(syscall.SIGCONT); r.err == nil {
		r.err = err
	}
	r.crash([]int{victim})
	r.wait(r.hold)
	op := <-ended
	if op.Return < struck {
		r.detail += ", just after the reply"
	} else {
		r.detail += fmt.Sprintf(", %.1f ms into a commit: %s", milliseconds(struck-op.Call), op.Outcome)
	}
}

// promote makes sure of a write that only the old primary has, however slow the machine is.
func (r *round) promote() {
	primary := r.layout.leader
	heir := without(r.order, []int{primary})[0]
	r.isolate([]int{primary})
	r.single, r.detail = false, fmt.Sprintf("%s replaces %s", nodeName(heir), nodeName(primary))
	c := r.extraClient(primary)
	defer c.disconnect()
	c.submit(transactionSlot, func(g *group) []step { return []step{r.write(g, 0)} })
	r.try(func() error { return r.store.(*redisStore).promote(heir) })
}
