package main

// What is attacked, and what it says about itself.

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/gomodule/redigo/redis"
)

// A host is the place where one node runs. Only network may be called by several goroutines.
type host interface {
	network() namespace
	address() string
	start() error // Does nothing if the node runs.
	kill() error
	signal(syscall.Signal) error
	wipe() error   // Empties the disk of a killed node.
	exited() error // Says so if the node has stopped without being killed.
	close() error
}

// A store is the software on the hosts.
type store interface {
	// dial connects a client that lives on the given node.
	dial(node int, timeout time.Duration) (redis.Conn, error)
	// survey fails, saying why, unless the store is healthy.
	survey() (layout, error)
}

// A layout tells who does what in a healthy store.
type layout struct {
	leader int
	epochs []int      // By segment.
	tags   [][]string // By node: hash tags of the keys that it owns.
	atHome bool       // No segment is still to move.
}

const (
	tagCount      = 128
	surveyTimeout = 5 * time.Second
)

func nodeName(node int) string { return fmt.Sprintf("n%d", node+1) }

func nodeNames(nodes []int) string {
	var names []string
	for _, node := range nodes {
		names = append(names, nodeName(node))
	}
	return strings.Join(names, ", ")
}

// ask sends one command on a connection of its own.
func ask(h host, name string, arguments ...any) (any, error) {
	conn, err := h.network().dial(surveyTimeout)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.Do(name, arguments...)
}

type redoubtStore struct {
	hosts       []host
	tagSegments []int
}

type redoubtStatus struct {
	Healthy  bool
	Problems []string
	Leader   string
	Nodes    []struct{ Name, Activity string }
	Segments []struct {
		Owner, State string
		Goal         []string
		Replicas     []string
		Epoch        int
	}
}

func askStatus(h host) (status redoubtStatus, err error) {
	text, err := redis.Bytes(ask(h, "REDOUBT", "STATUS"))
	if err == nil {
		err = json.Unmarshal(text, &status)
	}
	return status, err
}

func listsNode(h host, node int) error {
	status, err := askStatus(h)
	for _, listed := range status.Nodes {
		if listed.Name == nodeName(node) {
			return nil
		}
	}
	return firstError(err, fmt.Errorf("%s has not joined", nodeName(node)))
}

func listsAbsent(h host, node int) error {
	status, err := askStatus(h)
	for _, listed := range status.Nodes {
		if listed.Name == nodeName(node) && listed.Activity == "absent" {
			return nil
		}
	}
	return firstError(err, fmt.Errorf("%s is not given up", nodeName(node)))
}

func listsNoCopy(h host, node int) error {
	status, err := askStatus(h)
	for _, segment := range status.Segments {
		for _, replica := range segment.Replicas {
			if replica == nodeName(node) {
				return fmt.Errorf("%s's copies are not rebuilt", replica)
			}
		}
	}
	return err
}

func (s *redoubtStore) dial(node int, timeout time.Duration) (redis.Conn, error) {
	return s.hosts[node].network().dial(timeout)
}

func (s *redoubtStore) survey() (layout, error) {
	var status redoubtStatus
	index := map[string]int{}
	for node, h := range s.hosts {
		index[nodeName(node)] = node
		var err error
		if status, err = askStatus(h); err == nil && !status.Healthy {
			err = errors.New(strings.Join(status.Problems, "; "))
		}
		if err != nil {
			return layout{}, fmt.Errorf("%s: %w", nodeName(node), err)
		}
	}
	if err := s.locateTags(); err != nil {
		return layout{}, err
	}
	l := layout{leader: index[status.Leader], tags: make([][]string, len(s.hosts)), atHome: true}
	for _, segment := range status.Segments {
		l.epochs = append(l.epochs, segment.Epoch)
		l.atHome = l.atHome && len(segment.Goal) > 0 && segment.Owner == segment.Goal[0]
	}
	for tag, segment := range s.tagSegments {
		owner := index[status.Segments[segment].Owner]
		l.tags[owner] = append(l.tags[owner], fmt.Sprint(tag))
	}
	return l, nil
}

func (s *redoubtStore) locateTags() error {
	for len(s.tagSegments) < tagCount {
		var segment int
		reply, err := redis.Values(ask(s.hosts[0], "REDOUBT", "LOCATE", len(s.tagSegments)))
		if err == nil {
			_, err = redis.Scan(reply, &segment)
		}
		if err != nil {
			return fmt.Errorf("REDOUBT LOCATE: %w", err)
		}
		s.tagSegments = append(s.tagSegments, segment)
	}
	return nil
}
