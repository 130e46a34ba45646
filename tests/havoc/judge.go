package main

// The judge reads finished groups once more, has Porcupine check them, and writes their histories out.

import (
	"encoding/json"
	"fmt"
	"math/rand"
	"path/filepath"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	judgeTimeout = time.Minute
	keptGroups   = 64 // A sample that is read and judged again at the end, after all later faults.
	maxDrawings  = 3
)

type judge struct {
	run     *run
	history *json.Encoder
	random  *rand.Rand
	kept    []*group

	groups, operations, rejected, lost int
	slowest                            time.Duration
	drawings                           []string
}

// review judges the groups that are finished. The store must be healthy. With last, no client may be running.
func (j *judge) review(last bool) error {
	var readers []*client
	for node := range j.run.hosts {
		reader := j.run.extraClient(node)
		defer reader.disconnect()
		readers = append(readers, reader)
	}
	groups := j.run.groups.takeFinished()
	fresh := len(groups)
	if last {
		groups, j.kept = append(groups, j.kept...), nil
	}
	for i, g := range groups {
		recorded := len(g.history)
		if i < fresh {
			j.groups++
			recorded = 0
		}
		for _, reader := range readers {
			if err := j.readWhole(reader, g); err != nil {
				return err
			}
		}
		if err := j.save(g, g.history[recorded:]); err != nil {
			return err
		}
		if j.check(g) && !last {
			g = j.keep(g)
		}
		if g != nil {
			readers[0].forget(g.keys)
		}
	}
	return nil
}

func (j *judge) readWhole(reader *client, g *group) error {
	for deadline := time.Now().Add(healTimeout); ; {
		op := &operation{Steps: reads(j.random.Perm(len(g.keys))...)}
		if reader.perform(g.keys, op); op.Outcome == done {
			g.history = append(g.history, op)
			return nil
		}
		if time.Now().After(deadline) || !sleep(j.run.ctx, pollEvery) {
			return fmt.Errorf("could not read group %d through %s: %s", g.id, op.Node, op.Error)
		}
	}
}

func (j *judge) save(g *group, operations []*operation) error {
	j.operations += len(operations)
	for _, op := range operations {
		line := struct {
			Group int `json:"group"`
			*operation
		}{g.id, op}
		if err := j.history.Encode(line); err != nil {
			return err
		}
	}
	return nil
}

// keep gives every group the same chance to be in the sample, and returns the one that drops out, if any.
func (j *judge) keep(g *group) *group {
	if len(j.kept) < keptGroups {
		j.kept = append(j.kept, g)
		return nil
	}
	if i := j.random.Intn(j.groups); i < keptGroups {
		j.kept[i], g = g, j.kept[i]
	}
	return g
}

func (j *judge) check(g *group) bool {
	began := time.Now()
	result := porcupine.CheckOperationsTimeout(storeModel(), forPorcupine(g.history), judgeTimeout)
	if took := time.Since(began); took > j.slowest {
		j.slowest = took
	}
	if result == porcupine.Unknown {
		j.run.record.fail(checkHistory, "Porcupine could not decide on group %d within %v", g.id, judgeTimeout)
	} else if result == porcupine.Illegal {
		j.reject(g)
	}
	return result == porcupine.Ok
}

func (j *judge) reject(g *group) {
	j.rejected++
	why := "no serial order explains the replies"
	if lost := lostAppends(g.history); len(lost) > 0 {
		j.lost += len(lost)
		why = fmt.Sprintf("%d acknowledged writes were lost, the first at %.1f s: %v",
			len(lost), lost[0].Return.Seconds(), lost[0])
	}
	j.run.record.fail(checkHistory, "Porcupine rejects group %d: %s", g.id, why)
	if len(j.drawings) < maxDrawings {
		name := fmt.Sprintf("group-%d.html", g.id)
		_, info := porcupine.CheckOperationsVerbose(storeModel(), forPorcupine(g.history), judgeTimeout)
		if porcupine.VisualizePath(storeModel(), info, filepath.Join(j.run.folder, name)) == nil {
			j.drawings = append(j.drawings, name)
		}
	}
}
