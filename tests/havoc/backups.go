package main

// Backups are taken during each fault, and restored into a store of another size. What that store then holds goes
// into each group's history as one read, which took as long as the backup did.

import (
	"errors"
	"fmt"
	"math/rand"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	"github.com/gomodule/redigo/redis"
)

const backupsPerRound = 2

type backup struct {
	node       int
	file       string
	began, end time.Duration
	err        error
}

// An archive is nil for the targets that it cannot back up, and its methods do nothing then.
type archive struct {
	run    *run
	binary string
	vault  host // The store that backups are restored into.
	random *rand.Rand

	running           sync.WaitGroup
	backups           [backupsPerRound]backup
	restored, refused int
}

func newArchive(r *run) (*archive, error) {
	a := &archive{run: r, binary: r.spare.argv[0], random: rand.New(rand.NewSource(r.seed))}
	hosts, err := newProcessHosts(1, filepath.Join(r.folder, "data", "vault"), func(_ int, dir string) []string {
		return []string{a.binary, "serve", "--dir", dir, "--segments", "7"}
	})
	if err != nil {
		return nil, err
	}
	a.vault = hosts[0]
	return a, nil
}

func (a *archive) subcommand(h host, arguments ...string) error {
	return h.network().do(func() error {
		_, err := output(command(a.binary, arguments...))
		return err
	})
}

func (a *archive) take(b *backup) {
	b.began = a.run.record.now()
	b.err = a.subcommand(a.run.hosts[b.node], "backup", "--to", b.file)
	b.end = a.run.record.now()
}

// begin starts one backup that races with a fault that comes after the delay, and one while that fault lasts.
func (a *archive) begin(faultAfter time.Duration) {
	if a == nil {
		return
	}
	delays := [backupsPerRound]time.Duration{
		faultAfter - time.Duration(a.random.Intn(100))*time.Millisecond,
		faultAfter + time.Duration(a.random.Int63n(int64(a.run.hold)+1)),
	}
	for i, delay := range delays {
		a.backups[i] = backup{node: a.random.Intn(len(a.run.hosts)),
			file: filepath.Join(a.run.folder, "data", fmt.Sprint("backup-", i))}
		a.running.Add(1)
		go func(b *backup, delay time.Duration) {
			defer a.running.Done()
			sleep(a.run.ctx, delay)
			a.take(b)
		}(&a.backups[i], delay)
	}
}

// finish needs a healthy store, and comes before the judge deletes any group that the round has used.
func (a *archive) finish() error {
	if a == nil {
		return nil
	}
	a.running.Wait()
	before := a.restored
	for i := range a.backups {
		b := &a.backups[i]
		var exit *exec.ExitError
		if _, statErr := os.Stat(b.file); b.err != nil && errors.As(b.err, &exit) && exit.ExitCode() == 1 && statErr != nil {
			a.refused++
			if i < len(a.backups)-1 || a.restored > before {
				continue
			}
			a.take(b) // Now that all is well, it must succeed.
		}
		if b.err == nil {
			b.err = a.restore(b)
		}
		if b.err != nil && a.run.ctx.Err() == nil {
			a.run.record.fail(checkBackups, "through %s at %.1f s: %v", nodeName(b.node), b.began.Seconds(), b.err)
		}
		os.Remove(b.file)
	}
	return a.run.ctx.Err()
}

func (a *archive) restore(b *backup) error {
	var conn redis.Conn
	err := firstError(a.vault.start(), a.run.await(func() (err error) {
		if _, err = ask(a.vault, "FLUSHALL"); err == nil {
			conn, err = a.vault.network().dial(surveyTimeout)
		}
		return err
	}))
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := a.subcommand(a.vault, "restore", "--from", b.file); err != nil {
		return err
	}
	for _, g := range a.run.groups.unjudged() {
		op := &operation{Client: (clientsPerNode + 1) * len(a.run.hosts), Node: "backup through " + nodeName(b.node),
			Call: b.began, Return: b.end, Steps: reads(a.random.Perm(len(g.keys))...), Outcome: done}
		if err := commit(conn, g.keys, op.Steps); err != nil {
			return err
		}
		a.run.groups.add(g, op)
	}
	a.restored++
	return nil
}

func (a *archive) close() error {
	if a == nil {
		return nil
	}
	a.running.Wait()
	return a.vault.close()
}

func (a *archive) evidence() string {
	if a == nil {
		return "none is taken of this target"
	}
	return fmt.Sprintf("%d restored and judged with the history, %d ended in an error and left no file", a.restored, a.refused)
}
