package main

// Redis with replicas: a store that is known to lose writes, to show that the judge notices.

import (
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gomodule/redigo/redis"
)

// All clients talk to the primary, so Redis passes as long as no replica is promoted.
type redisStore struct {
	hosts   []host
	primary atomic.Int32
}

func newRedisHosts(count int, folder string) ([]host, error) {
	return newProcessHosts(count, folder, func(node int, dir string) []string {
		argv := []string{"redis-server", "--dir", dir, "--save", "", "--protected-mode", "no",
			"--repl-diskless-sync-delay", "0"}
		if node > 0 {
			argv = append(argv, "--replicaof", processAddress(0), "6379")
		}
		return argv
	})
}

func (s *redisStore) dial(_ int, timeout time.Duration) (redis.Conn, error) {
	return s.hosts[s.primary.Load()].network().dial(timeout)
}

func (s *redisStore) survey() (layout, error) {
	l := layout{leader: int(s.primary.Load()), tags: make([][]string, len(s.hosts)), atHome: true}
	for node, h := range s.hosts {
		info, err := redis.String(ask(h, "INFO", "replication"))
		if err != nil {
			return l, fmt.Errorf("%s: %w", nodeName(node), err)
		}
		if node != l.leader && !strings.Contains(info, "master_link_status:up") {
			return l, fmt.Errorf("%s does not follow the primary", nodeName(node))
		}
	}
	return l, nil
}

// promote does what a failover manager would do.
func (s *redisStore) promote(heir int) error {
	if _, err := ask(s.hosts[heir], "REPLICAOF", "NO", "ONE"); err != nil {
		return err
	}
	s.primary.Store(int32(heir))
	for node, h := range s.hosts {
		if node == heir {
			continue
		}
		if _, err := ask(h, "REPLICAOF", s.hosts[heir].address(), 6379); err != nil {
			return err
		}
		if _, err := ask(h, "CLIENT", "KILL", "TYPE", "normal"); err != nil {
			return err
		}
	}
	return nil
}
