package main

// Hosts that are child processes, each in a namespace of its own, joined by a bridge.

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

type processHost struct {
	ns, hub  namespace
	ip       string
	dir, log string
	argv     []string
	cmd      *exec.Cmd     // Nil while the node is killed.
	gone     chan struct{} // Closed when cmd has exited.
}

func processAddress(node int) string { return fmt.Sprintf("10.77.0.%d", node+1) }

// newProcessHosts starts nothing yet. Logs go to folder, and data to its subfolder data.
func newProcessHosts(count int, folder string, argv func(node int, dir string) []string) ([]host, error) {
	hub, err := newNamespace()
	if err != nil {
		return nil, err
	}
	if err := hub.script("link add hub0 type bridge\nlink set hub0 up\n", "ip", "-batch", "-"); err != nil {
		return nil, err
	}
	var hosts []host
	for node := 0; node < count; node++ {
		name := nodeName(node)
		h := &processHost{hub: hub, ip: processAddress(node),
			dir: filepath.Join(folder, "data", name), log: filepath.Join(folder, name+".log")}
		h.argv = argv(node, h.dir)
		if h.ns, err = newNamespace(); err != nil {
			return nil, err
		}
		if err := h.ns.plug(hub, name, h.ip); err != nil {
			return nil, err
		}
		hosts = append(hosts, h)
	}
	return hosts, nil
}

func peerAddress(node int) string { return processAddress(node) + ":7000" }

// joinLine replaces the end of a command line, which says how the node finds the others.
func joinLine(argv []string, node, through int) (line []string) {
	for _, word := range argv {
		if word == "--cluster" || word == "--peer" {
			break
		}
		line = append(line, word)
	}
	return append(line, "--peer", peerAddress(node), "--join", peerAddress(through))
}

// newRedoubtHosts makes one host more than there are founders, for a node that joins.
func newRedoubtHosts(count int, folder string, extra []string) ([]host, error) {
	// A copy, so that a build during the run does not change what restarts.
	program, err := os.ReadFile(os.Getenv("REDOUBT_BINARY"))
	if err != nil {
		return nil, fmt.Errorf("REDOUBT_BINARY must name the redoubt program: %w", err)
	}
	binary, secret := filepath.Join(folder, "data", "redoubt"), filepath.Join(folder, "data", "secret")
	if err := os.WriteFile(binary, program, 0o700); err != nil {
		return nil, err
	}
	if _, err := output(command(binary, "keygen", secret)); err != nil {
		return nil, err
	}
	var founders []string
	for node := 0; node < count; node++ {
		founders = append(founders, nodeName(node)+"="+peerAddress(node))
	}
	return newProcessHosts(count+1, folder, func(node int, dir string) []string {
		line := append([]string{binary, "serve", "--dir", dir, "--port", "6379", "--name", nodeName(node)}, extra...)
		return append(line, "--secret-file", secret, "--cluster", strings.Join(founders, ","))
	})
}

func (h *processHost) network() namespace { return h.ns }
func (h *processHost) address() string    { return h.ip }
func (h *processHost) wipe() error        { return os.RemoveAll(h.dir) }
func (h *processHost) close() error       { return h.kill() }

func (h *processHost) start() error {
	if h.cmd != nil {
		return nil
	}
	if err := os.MkdirAll(h.dir, 0o700); err != nil {
		return err
	}
	log, err := os.OpenFile(h.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd, gone := command(h.argv[0], h.argv[1:]...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = log, log
	if err := h.ns.do(cmd.Start); err != nil {
		return err
	}
	h.cmd, h.gone = cmd, gone
	go func() {
		_ = cmd.Wait() // exited reports how it ended.
		close(gone)
	}()
	return nil
}

func (h *processHost) signal(signal syscall.Signal) error {
	if err := h.exited(); err != nil || h.cmd == nil {
		return err
	}
	return h.cmd.Process.Signal(signal)
}

func (h *processHost) kill() error {
	if h.cmd == nil {
		return nil
	}
	err := h.signal(syscall.SIGKILL)
	<-h.gone
	h.cmd = nil
	return err
}

// awaitExit expects a clean end. It does nothing for a node that is killed.
func (h *processHost) awaitExit() error {
	if h.cmd == nil {
		return nil
	}
	select {
	case <-h.gone:
	case <-time.After(healTimeout):
		return fmt.Errorf("a node does not stop: see %s", h.log)
	}
	if !h.cmd.ProcessState.Success() {
		return h.exited()
	}
	h.cmd = nil
	return nil
}

func (h *processHost) exited() error {
	if h.cmd == nil {
		return nil
	}
	select {
	case <-h.gone:
		return fmt.Errorf("a node stopped by itself (%v): see %s", h.cmd.ProcessState, h.log)
	default:
		return nil
	}
}
