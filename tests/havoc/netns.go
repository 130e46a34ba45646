package main

// Network namespaces without names. Only open files and processes keep them alive, so runs cannot collide,
// and nothing is left behind however a run ends. The machine's own network is never touched.

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/gomodule/redigo/redis"
	"golang.org/x/sys/unix"
)

const (
	threadNamespace = "/proc/thread-self/ns/net"
	clientAddress   = "127.0.0.1:6379"
)

type namespace struct{ file *os.File }

// away runs work on a thread that move has taken to another namespace, and brings the thread back.
func away(move, work func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := move(); err != nil {
		return fmt.Errorf("could not enter a network namespace: %w", err)
	}
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(err)
		}
	}()
	return work()
}

func newNamespace() (ns namespace, err error) {
	err = away(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		ns.file, err = os.Open(threadNamespace)
		return err
	})
	return ns, err
}

// do runs work inside the namespace. The sockets and processes that it makes stay there.
func (ns namespace) do(work func() error) error {
	return away(func() error { return unix.Setns(int(ns.file.Fd()), unix.CLONE_NEWNET) }, work)
}

// script feeds text to a program that runs inside the namespace.
func (ns namespace) script(text, program string, arguments ...string) error {
	return ns.do(func() error {
		cmd := command(program, arguments...)
		cmd.Stdin = strings.NewReader(text)
		_, err := output(cmd)
		return err
	})
}

// dial connects to the namespace's own node over loopback, which no fault touches.
func (ns namespace) dial(timeout time.Duration) (conn redis.Conn, err error) {
	err = ns.do(func() (err error) {
		conn, err = redis.Dial("tcp4", clientAddress, redis.DialConnectTimeout(timeout),
			redis.DialReadTimeout(timeout), redis.DialWriteTimeout(timeout))
		return err
	})
	return conn, err
}

// filter replaces the rules for arriving packets. With none, it leaves no trace.
func (ns namespace) filter(rules []string) error {
	text := "table inet havoc\ndelete table inet havoc\n"
	if len(rules) > 0 {
		text += "table inet havoc {\nchain input {\ntype filter hook input priority 0;\n" +
			strings.Join(rules, "\n") + "\n}\n}\n"
	}
	return ns.script(text, "nft", "-f", "-")
}

// plug gives the namespace an address, and a cable to the bridge in hub.
func (ns namespace) plug(hub namespace, port, address string) error {
	err := ns.script(fmt.Sprintf("link add eth0 type veth peer name %s netns /proc/%d/fd/%d\n"+
		"address add %s/24 dev eth0\nlink set eth0 up\nlink set lo up\n",
		port, os.Getpid(), hub.file.Fd(), address), "ip", "-batch", "-")
	if err != nil {
		return err
	}
	return hub.script("link set "+port+" master hub0 up\n", "ip", "-batch", "-")
}

// command makes a process that Ctrl-C does not reach, and that does not outlive this one.
func command(program string, arguments ...string) *exec.Cmd {
	cmd := exec.Command(program, arguments...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	return cmd
}

func output(cmd *exec.Cmd) (string, error) {
	var complaints strings.Builder
	cmd.Stderr = &complaints
	text, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", strings.Join(cmd.Args, " "), err, strings.TrimSpace(complaints.String()))
	}
	return strings.TrimSpace(string(text)), err
}
