package main

// A client turns an operation into commands, and their replies into an outcome.

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/gomodule/redigo/redis"
)

var (
	errConflict = errors.New("a watched key changed")
	errBadReply = errors.New("a reply of the wrong shape")
)

type client struct {
	run      *run
	id, node int
	conn     redis.Conn
}

func (c *client) connect() (err error) {
	if c.conn == nil {
		c.conn, err = c.run.store.dial(c.node, c.run.hangAfter)
	}
	return err
}

func (c *client) disconnect() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

// perform runs op once, and fills in what came of it.
func (c *client) perform(keys []string, op *operation) {
	op.Client, op.Node, op.Call, op.Outcome = c.id, nodeName(c.node), c.run.record.now(), refused
	err := c.connect()
	if err == nil {
		err = watch(c.conn, keys, op.Steps)
	}
	expected := true
	if err == nil {
		err = commit(c.conn, keys, op.Steps)
		op.Outcome, expected = classify(err)
	} else {
		_, expected = classify(err)
	}
	op.Return = c.run.record.now()
	if err == nil {
		return
	}
	op.Error = err.Error()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.run.record.fail(checkHangs, "no reply within %v to %v", c.run.hangAfter, op)
	} else if !expected {
		c.run.record.fail(checkReplies, "%q in reply to %v", err, op)
	}
	if !errors.Is(err, errConflict) {
		c.disconnect() // A WATCH or a MULTI may still be open.
	}
}

// classify follows "What a reply means" in docs/guarantees.md, and says whether a fault can explain the error.
func classify(err error) (result outcome, expected bool) {
	var reply redis.Error
	switch {
	case err == nil:
		return done, true
	case errors.Is(err, errConflict):
		return refused, true
	case !errors.As(err, &reply):
		return unknown, !errors.Is(err, errBadReply)
	}
	for _, prefix := range []string{"ERR unavailable", "EXECABORT", "READONLY"} {
		if strings.HasPrefix(string(reply), prefix) {
			return refused, true
		}
	}
	return unknown, strings.HasPrefix(string(reply), "ERR outcome unknown")
}

// watch does the steps that come before MULTI.
func watch(conn redis.Conn, keys []string, steps []step) error {
	for i := 0; i < len(steps) && steps[i].Verb == verbWatch; i++ {
		if _, err := conn.Do("WATCH", keys[steps[i].Key]); err != nil {
			return err
		}
		reply, err := conn.Do("GET", keys[steps[i].Key])
		if err == nil {
			err = steps[i].take(reply)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *step) arguments(keys []string) []any {
	if s.writes() {
		return []any{keys[s.Key], s.Value}
	}
	return []any{keys[s.Key]}
}

func (s *step) take(reply any) error {
	if err, failed := reply.(redis.Error); failed {
		return fmt.Errorf("%w: an error inside EXEC: %s", errBadReply, string(err))
	}
	text, isText := reply.([]byte)
	length, isLength := reply.(int64)
	switch {
	case s.Verb == verbSet && reply == "OK":
	case s.Verb == verbAppend && isLength:
		s.Length = int(length)
	case !s.writes() && (isText || reply == nil):
		s.Value = string(text)
	default:
		return fmt.Errorf("%w: %v", errBadReply, reply)
	}
	return nil
}

// commit sends one plain command, or else MGET or MSET, or else MULTI and EXEC.
func commit(conn redis.Conn, keys []string, steps []step) error {
	alike := true
	var arguments []any
	for _, s := range steps {
		alike = alike && s.Verb == steps[0].Verb
		arguments = append(arguments, s.arguments(keys)...)
	}
	var reply any
	var err error
	switch {
	case len(steps) == 1:
		reply, err = conn.Do(string(steps[0].Verb), arguments...)
		reply = []any{reply}
	case alike && steps[0].Verb == verbSet:
		reply, err = conn.Do("MSET", arguments...)
		reply, steps = []any{reply}, steps[:1]
	case alike && steps[0].Verb == verbGet:
		reply, err = conn.Do("MGET", arguments...)
	default:
		watched := steps[0].Verb == verbWatch
		for steps[0].Verb == verbWatch {
			steps = steps[1:]
		}
		if reply, err = multi(conn, keys, steps); err == nil && reply == nil && watched {
			err = errConflict
		}
	}
	if err != nil {
		return err
	}
	replies, _ := reply.([]any)
	if len(replies) != len(steps) {
		return fmt.Errorf("%w: %v", errBadReply, reply)
	}
	for i := 0; i < len(steps) && err == nil; i++ {
		err = steps[i].take(replies[i])
	}
	return err
}

// multi returns the reply to EXEC, which alone tells the outcome.
func multi(conn redis.Conn, keys []string, steps []step) (reply any, err error) {
	// A connection remembers a failure to send, and Flush returns it.
	_ = conn.Send("MULTI")
	for _, s := range steps {
		_ = conn.Send(string(s.Verb), s.arguments(keys)...)
	}
	_ = conn.Send("EXEC")
	if err := conn.Flush(); err != nil {
		return nil, err
	}
	for i := 0; i < len(steps)+2 && conn.Err() == nil; i++ {
		reply, err = conn.Receive()
	}
	return reply, err
}
