package main

// What a run measures, and which checks it has failed.

import (
	"fmt"
	"sync"
	"time"
)

type check int

const (
	checkHistory check = iota
	checkProgress
	checkHangs
	checkFlapping
	checkReplies
	checkRecovery
	checkBackups
	checkCount
)

const (
	shownFailures = 8 // Of each check. The rest are only counted.
	firstInterval = 250 * time.Millisecond
	maxIntervals  = 400
	maxLatencies  = 2000 // For each interval.
)

type interval struct {
	outcomes  map[outcome]int
	latencies []time.Duration
}

type record struct {
	began time.Time

	mutex     sync.Mutex
	width     time.Duration // Of an interval. It doubles whenever there are too many.
	intervals []interval
	outcomes  map[outcome]int
	slowest   time.Duration
	servedAt  []time.Duration // By node.
	stalls    []time.Duration // By node: the longest wait between two successes of its probe.
	failures  [checkCount][]string
	failed    [checkCount]int
}

func newRecord(nodes int) *record {
	return &record{began: time.Now(), width: firstInterval, outcomes: map[outcome]int{},
		servedAt: make([]time.Duration, nodes), stalls: make([]time.Duration, nodes)}
}

func (r *record) now() time.Duration { return time.Since(r.began) }

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func longer(a, b time.Duration) time.Duration {
	if a > b {
		return a
	}
	return b
}

func (r *record) fail(c check, format string, arguments ...any) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.failed[c]++; r.failed[c] <= shownFailures {
		text := fmt.Sprintf(format, arguments...)
		r.failures[c] = append(r.failures[c], fmt.Sprintf("At %.1f s: %s", r.now().Seconds(), text))
		fmt.Printf("%7.1f s  FAIL  %s\n", r.now().Seconds(), text)
	}
}

func (r *record) count(op *operation) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for op.Return/r.width >= maxIntervals {
		r.coarsen()
	}
	for len(r.intervals) <= int(op.Return/r.width) {
		r.intervals = append(r.intervals, interval{outcomes: map[outcome]int{}})
	}
	at := &r.intervals[op.Return/r.width]
	at.outcomes[op.Outcome]++
	at.latencies = append(at.latencies, op.Return-op.Call)
	if len(at.latencies) > 2*maxLatencies {
		at.thin()
	}
	r.outcomes[op.Outcome]++
	r.slowest = longer(r.slowest, op.Return-op.Call)
}

func (r *record) coarsen() {
	var merged []interval
	for i, next := range r.intervals {
		if i%2 == 0 {
			merged = append(merged, next)
			continue
		}
		last := &merged[i/2]
		for result, count := range next.outcomes {
			last.outcomes[result] += count
		}
		last.latencies = append(last.latencies, next.latencies...)
		last.thin()
	}
	r.intervals, r.width = merged, 2*r.width
}

// thin keeps evenly spaced quantiles, the least and the greatest among them.
func (i *interval) thin() {
	if len(i.latencies) <= maxLatencies {
		return
	}
	sortDurations(i.latencies)
	kept := make([]time.Duration, maxLatencies)
	for k := range kept {
		kept[k] = i.latencies[k*(len(i.latencies)-1)/(maxLatencies-1)]
	}
	i.latencies = kept
}

func (r *record) served(node int) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	now := r.now()
	r.stalls[node] = longer(r.stalls[node], now-r.servedAt[node])
	r.servedAt[node] = now
}

// allServedSince says whether every node's probe has succeeded after a moment.
func (r *record) allServedSince(moment time.Duration) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, at := range r.servedAt {
		if at <= moment {
			return false
		}
	}
	return true
}

// takeStall returns the longest stall, ended or not, that these nodes have had since the last call.
func (r *record) takeStall(nodes []int) (longest time.Duration) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, node := range nodes {
		longest = longer(longest, longer(r.stalls[node], r.now()-r.servedAt[node]))
	}
	r.stalls = make([]time.Duration, len(r.stalls))
	return longest
}
