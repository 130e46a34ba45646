package main

// What a correct store does. One operation is one whole transaction on a group of keys, so a history that
// is linearizable in this model is strictly serializable.

import (
	"fmt"
	"hash/fnv"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

const maxGroupKeys = 6

// A state holds a group's values. A missing key is empty, and no empty value is ever written.
type state [maxGroupKeys]string

type verb string

const (
	verbGet    verb = "GET"
	verbSet    verb = "SET"
	verbAppend verb = "APPEND"
	verbWatch  verb = "WATCH" // A read under WATCH: the transaction commits only if the value still stands.
)

type step struct {
	Verb   verb   `json:"verb"`
	Key    int    `json:"key"`
	Value  string `json:"value"`            // Written, or read.
	Length int    `json:"length,omitempty"` // The reply to APPEND.
}

type outcome string

const (
	done    outcome = "ok"
	refused outcome = "refused" // Had no effect, and never will.
	unknown outcome = "unknown" // May take effect at any time after its call, or never.
)

type operation struct {
	Client  int           `json:"client"`
	Node    string        `json:"node"`
	Call    time.Duration `json:"call_ns"`
	Return  time.Duration `json:"return_ns"`
	Steps   []step        `json:"steps"`
	Outcome outcome       `json:"outcome"`
	Error   string        `json:"error,omitempty"`
}

func (s step) writes() bool { return s.Verb == verbSet || s.Verb == verbAppend }

func (op *operation) writes() bool {
	for _, s := range op.Steps {
		if s.writes() {
			return true
		}
	}
	return false
}

// apply says whether op can happen in the state before, and what it leaves.
func (op *operation) apply(before state) (bool, state) {
	after, replied := before, op.Outcome == done
	for _, s := range op.Steps {
		switch s.Verb {
		case verbWatch:
			if after[s.Key] != s.Value {
				return !replied, before
			}
		case verbGet:
			if replied && after[s.Key] != s.Value {
				return false, before
			}
		case verbSet:
			after[s.Key] = s.Value
		case verbAppend:
			after[s.Key] += s.Value
			if replied && len(after[s.Key]) != s.Length {
				return false, before
			}
		}
	}
	return true, after
}

func abridged(value string) string {
	if len(value) > 40 {
		return fmt.Sprintf("(%d bytes) …%s", len(value), value[len(value)-30:])
	}
	return value
}

func (op *operation) String() string {
	var parts []string
	for _, s := range op.Steps {
		parts = append(parts, fmt.Sprintf("%s k%d %q", s.Verb, s.Key, abridged(s.Value)))
	}
	return fmt.Sprintf("%s: %s (%s)", op.Node, strings.Join(parts, ", "), op.Outcome)
}

func storeModel() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return state{} },
		Step: func(before, op, _ any) (bool, any) { return op.(*operation).apply(before.(state)) },
		Hash: func(s any) uint64 {
			hash := fnv.New64a()
			for _, value := range s.(state) {
				hash.Write([]byte(value))
			}
			return hash.Sum64()
		},
		DescribeOperation: func(op, _ any) string { return op.(*operation).String() },
		DescribeState: func(s any) string {
			var parts []string
			for key, value := range s.(state) {
				if value != "" {
					parts = append(parts, fmt.Sprintf("k%d %q", key, abridged(value)))
				}
			}
			return strings.Join(parts, ", ")
		},
	}
}

// forPorcupine leaves out what had no effect, so that a trace of it is an anomaly. A write of unknown outcome
// never returns: Porcupine may place it anywhere after its call, and placing it last means that it never happened.
func forPorcupine(history []*operation) []porcupine.Operation {
	var result []porcupine.Operation
	var end time.Duration
	lanes := 0
	for _, op := range history {
		end = longer(end, op.Return)
		if op.Client >= lanes {
			lanes = op.Client + 1
		}
	}
	for _, op := range history {
		entry := porcupine.Operation{ClientId: op.Client, Input: op, Call: int64(op.Call), Return: int64(op.Return)}
		if op.Outcome == unknown && op.writes() {
			entry.ClientId, entry.Return = lanes, int64(end+time.Second)
			lanes++
		} else if op.Outcome != done {
			continue
		}
		result = append(result, entry)
	}
	return result
}

// lostAppends names the commonest anomaly: acknowledged appends that a later read of their key lacks.
// It only explains a verdict, and looks only at the last read of each key.
func lostAppends(history []*operation) (lost []*operation) {
	var read state
	var readAt [maxGroupKeys]time.Duration
	for _, op := range history {
		for _, s := range op.Steps {
			if op.Outcome == done && s.Verb == verbGet && op.Call > readAt[s.Key] {
				read[s.Key], readAt[s.Key] = s.Value, op.Call
			}
		}
	}
	for _, op := range history {
		for _, s := range op.Steps {
			if op.Outcome == done && s.Verb == verbAppend && op.Return < readAt[s.Key] &&
				!strings.Contains(read[s.Key], s.Value) {
				lost = append(lost, op)
				break
			}
		}
	}
	return lost
}
