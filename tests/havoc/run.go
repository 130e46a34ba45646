package main

// A run: start the store, then round after round of fault, recovery and judgement, then clean up and report.

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	healTimeout = time.Minute
	homeTimeout = 10 * time.Second
	pollEvery   = 250 * time.Millisecond
)

type run struct {
	options
	ctx     context.Context
	folder  string
	hosts   []host
	spare   *processHost // No member between rounds. Only the target redoubt has one.
	store   store
	archive *archive
	layout  layout
	groups  *groupPool
	record  *record
	judge   *judge
	rounds  []*round
	written atomic.Int64
}

// attack returns the exit status, and an error if there is no verdict to give.
func attack(ctx context.Context, o options) (int, error) {
	r := &run{options: o, ctx: ctx}
	if err := r.prepare(); err != nil {
		if r.folder != "" {
			os.RemoveAll(r.folder)
		}
		return 1, err
	}
	fmt.Printf("Attacking %s on %d nodes with seed %d. Logs are in %s\n", r.target, len(r.hosts), r.seed, r.folder)
	if err := r.execute(); err != nil && ctx.Err() == nil {
		r.record.fail(checkRecovery, "%v", err)
	}
	all := append([]host(nil), r.hosts...)
	if r.spare != nil {
		all = append(all, r.spare)
	}
	for _, h := range all {
		if err := h.close(); err != nil {
			r.record.fail(checkRecovery, "%v", err)
		}
	}
	if err := r.archive.close(); err != nil {
		r.record.fail(checkBackups, "%v", err)
	}
	v := r.verdict()
	if v.status != 1 || r.target != "redoubt" {
		os.RemoveAll(filepath.Join(r.folder, "data"))
	}
	page := filepath.Join(r.folder, "index.html")
	if err := r.writePage(page, v); err != nil {
		return 1, err
	}
	v.print(page)
	return v.status, nil
}

func (r *run) prepare() (err error) {
	if r.out, err = filepath.Abs(r.out); err != nil {
		return err
	}
	if err := os.MkdirAll(r.out, 0o755); err != nil {
		return err
	}
	if r.folder, err = os.MkdirTemp(r.out, time.Now().Format("20060102-150405-")+r.target+"-"); err != nil {
		return err
	}
	if err := os.Chmod(r.folder, 0o755); err != nil { // The browser does not run as root.
		return err
	}
	if err := os.Mkdir(filepath.Join(r.folder, "data"), 0o700); err != nil {
		return err
	}
	switch r.target {
	case "redis":
		r.hosts, err = newRedisHosts(r.nodes, r.folder)
		r.store = &redisStore{hosts: r.hosts}
	case "compose":
		r.hosts, err = newContainerHosts(r.folder)
		r.store = &redoubtStore{hosts: r.hosts}
	default:
		extra := append(memoryOptions(r.maxMemory), replaceOptions(r.hold)...)
		if r.hosts, err = newRedoubtHosts(r.nodes, r.folder, extra); err == nil {
			r.hosts, r.spare = r.hosts[:r.nodes], r.hosts[r.nodes].(*processHost)
			r.archive, err = newArchive(r)
		}
		r.store = &redoubtStore{hosts: r.hosts}
	}
	r.record = newRecord(len(r.hosts))
	r.groups = &groupPool{prefix: fmt.Sprintf("chaos:%x", time.Now().UnixNano()), random: rand.New(rand.NewSource(r.seed))}
	r.judge = &judge{run: r, random: rand.New(rand.NewSource(r.seed))}
	return err
}

func (r *run) execute() (err error) {
	file, err := os.Create(filepath.Join(r.folder, "history.jsonl.gz"))
	if err != nil {
		return err
	}
	defer file.Close()
	zipper, _ := gzip.NewWriterLevel(file, gzip.BestSpeed)
	defer func() { err = firstError(err, zipper.Close()) }()
	r.judge.history = json.NewEncoder(zipper)
	r.judge.history.SetEscapeHTML(false)

	if err := r.heal(); err != nil {
		return err
	}
	if err := r.settle(); err != nil {
		return err
	}
	if err := r.loadBallast(); err != nil {
		return err
	}
	r.record = newRecord(len(r.hosts))
	stopClients, stopChurn := r.startClients(), r.churnBallast()
	err = r.playRounds()
	stopChurn()
	stopClients()
	if err != nil {
		return err
	}
	if err := r.checkBallast(); err != nil {
		return err
	}
	r.groups.retireAll()
	return r.judge.review(true)
}

func firstError(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// playRounds deals the faults like a deck of cards, so that each comes once before any comes twice.
func (r *run) playRounds() error {
	random := rand.New(rand.NewSource(r.seed))
	deck := append([]fault(nil), r.faults...)
	if err := r.awaitService(); err != nil {
		return err
	}
	for i := 0; r.duration == 0 && i < len(deck) || r.record.now() < r.duration; i++ {
		if i%len(deck) == 0 && !r.inOrder {
			random.Shuffle(len(deck), func(a, b int) { deck[a], deck[b] = deck[b], deck[a] })
		}
		// A source of its own, since the number of draws in a round depends on timing.
		next := &round{run: r, fault: deck[i%len(deck)], order: random.Perm(len(r.hosts)),
			random: rand.New(rand.NewSource(random.Int63()))}
		if err := next.play(); err != nil {
			return fmt.Errorf("%s %s: %w", next.fault.name, next.detail, err)
		}
		if err := r.archive.finish(); err != nil {
			return err
		}
		if err := r.judge.review(false); err != nil {
			return err
		}
	}
	return nil
}

func (r *round) play() error {
	if r.random.Intn(3) == 0 && r.target != "redis" {
		// So little is written that recovery would otherwise never meet an image. It may fail, like any request.
		_, _ = ask(r.hosts[r.order[0]], "REDOUBT", "CHECKPOINT")
	}
	r.archive.begin(time.Second)
	r.wait(time.Second)
	if r.err != nil {
		return r.err
	}
	before := r.layout.epochs
	r.record.takeStall(nil)
	r.began = r.record.now()
	r.fault.inject(r)
	r.healed = r.record.now()
	r.err = firstError(r.err, r.heal())
	r.try(r.settle)
	r.try(r.awaitService)
	r.end, r.stall = r.record.now(), r.record.takeStall(without(r.order, r.out))
	for segment, epoch := range r.layout.epochs {
		if moves := epoch - before[segment]; moves > r.moves {
			r.moves = moves
		}
	}
	r.rounds = append(r.rounds, r)
	if r.err == nil {
		r.assess()
	}
	return r.err
}

func (r *round) assess() {
	fmt.Printf("%7.1f s  %-17s %-36s stall %-7s epochs +%d, healthy after %.1f s\n",
		r.began.Seconds(), r.fault.name, r.detail, r.stallText(), r.moves, (r.end - r.healed).Seconds())
	if r.single && r.stall > r.serveWithin {
		r.record.fail(checkProgress, "%s %s: clients of a sound node went unserved for %.1f s",
			r.fault.name, r.detail, r.stall.Seconds())
	}
	if r.single && r.moves > r.maxMoves {
		r.record.fail(checkFlapping, "%s %s: a segment got %d new epochs", r.fault.name, r.detail, r.moves)
	}
}

func (r *round) stallText() string {
	if len(r.out) == len(r.hosts) {
		return "–"
	}
	return fmt.Sprintf("%.2f s", r.stall.Seconds())
}

// heal undoes every fault. It tries everything, whatever fails, and after Ctrl-C too.
func (r *run) heal() (err error) {
	for _, h := range r.hosts {
		err = firstError(err, h.start(), h.signal(syscall.SIGCONT), h.network().filter(nil))
	}
	return err
}

// await polls until ready has no complaint, and gives up early on a node that has stopped.
func (r *run) await(ready func() error) error {
	for deadline := time.Now().Add(healTimeout); ; {
		for _, h := range r.hosts {
			if err := h.exited(); err != nil {
				return err
			}
		}
		err := ready()
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) || !sleep(r.ctx, pollEvery) {
			return fmt.Errorf("not healthy after %v without faults: %w", healTimeout, err)
		}
	}
}

// settle waits for health, and then a while for segments to go home, so that a round counts only its own moves.
func (r *run) settle() error {
	var healthyAt time.Time
	return r.await(func() error {
		l, err := r.store.survey()
		if err != nil {
			return err
		}
		if healthyAt.IsZero() {
			healthyAt = time.Now()
		}
		if !l.atHome && time.Since(healthyAt) < homeTimeout {
			return errors.New("segments are still moving")
		}
		r.layout = l
		r.groups.setTags(l.tags)
		return nil
	})
}

func (r *run) awaitService() error {
	since := r.record.now()
	return r.await(func() error {
		if !r.record.allServedSince(since) {
			return errors.New("a node commits no writes")
		}
		return nil
	})
}
