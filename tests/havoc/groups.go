package main

// Groups of keys. No transaction spans two, so each is judged alone. The judge's work grows with a history's
// length and explodes with its open writes, so a group is retired before it has many of either.

import (
	"fmt"
	"math/rand"
	"sync"
)

const (
	groupOperations = 300
	groupOpenWrites = 6 // Under way, or of unknown outcome.
)

type groupKind int

const (
	registerGroup    groupKind = iota // One key that is set.
	appendGroup                       // One key that is appended to.
	transactionGroup                  // Keys of both sorts. Key i is owned by node i, and the last by any.
)

// The kind of group that each slot holds.
var slotKinds = [...]groupKind{transactionGroup, transactionGroup, appendGroup, registerGroup}

const transactionSlot = 0

type group struct {
	id      int
	kind    groupKind
	keys    []string
	history []*operation

	begun, underWay, openWrites int
}

func (g *group) isAppendedTo(key int) bool {
	return g.kind == appendGroup || g.kind == transactionGroup && key%2 == 0
}

type groupPool struct {
	mutex   sync.Mutex
	prefix  string
	random  *rand.Rand
	tags    [][]string
	made    int
	active  [len(slotKinds)]*group
	retired []*group
}

func (p *groupPool) setTags(tags [][]string) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.tags = tags
}

// keysFor makes one key for each node, which that node owned when the store was last healthy, and a further one.
func (p *groupPool) keysFor(name string) []string {
	var keys []string
	for key := 0; key <= len(p.tags); key++ {
		node, tag := key, "none"
		if key == len(p.tags) {
			node = p.random.Intn(len(p.tags))
		}
		if tags := p.tags[node]; len(tags) > 0 {
			tag = tags[p.random.Intn(len(tags))]
		}
		keys = append(keys, fmt.Sprintf("%s:{%s}:%s:k%d", p.prefix, tag, name, key))
	}
	return keys
}

func (p *groupPool) probeKeys(node int) []string {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.keysFor("probe-" + nodeName(node))
}

// begin gives an operation to the slot's group. plan makes the operation, and end must follow.
func (p *groupPool) begin(slot int, plan func(*group) []step) (*group, *operation) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if g := p.active[slot]; g != nil && (g.begun >= groupOperations || g.openWrites >= groupOpenWrites) {
		p.retire(slot)
	}
	if p.active[slot] == nil {
		p.made++
		g := &group{id: p.made, kind: slotKinds[slot], keys: p.keysFor(fmt.Sprint("g", p.made))}
		if g.kind != transactionGroup {
			g.keys = g.keys[len(g.keys)-1:]
		}
		p.active[slot] = g
	}
	g := p.active[slot]
	op := &operation{Steps: plan(g)}
	g.begun++
	g.underWay++
	if op.writes() {
		g.openWrites++
	}
	return g, op
}

func (p *groupPool) end(g *group, op *operation) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	g.history = append(g.history, op)
	g.underWay--
	if op.writes() && op.Outcome != unknown {
		g.openWrites--
	}
}

func (p *groupPool) retire(slot int) {
	if p.active[slot] != nil {
		p.retired, p.active[slot] = append(p.retired, p.active[slot]), nil
	}
}

func (p *groupPool) retireAll() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for slot := range p.active {
		p.retire(slot)
	}
}

// unjudged lists the groups that have not been handed over.
func (p *groupPool) unjudged() []*group {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	groups := append([]*group(nil), p.retired...)
	for _, g := range p.active {
		if g != nil {
			groups = append(groups, g)
		}
	}
	return groups
}

// add records a read that did not go through begin.
func (p *groupPool) add(g *group, op *operation) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	g.history = append(g.history, op)
}

// takeFinished hands over the retired groups that no client uses any more.
func (p *groupPool) takeFinished() (finished []*group) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	var busy []*group
	for _, g := range p.retired {
		if g.underWay == 0 {
			finished = append(finished, g)
		} else {
			busy = append(busy, g)
		}
	}
	p.retired = busy
	return finished
}
