package main

// Hosts that are the containers of a running compose cluster, which is left running and whole.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

type containerHost struct {
	id, log string
	since   time.Time
	claim   *os.File // Locked, to keep other runs away.
	ip      string
	pids    []int // Empty while the node is killed.

	mutex sync.Mutex
	ns    namespace
}

func compose(arguments ...string) (string, error) {
	if _, err := output(command("docker", "compose", "version")); err == nil {
		return output(command("docker", append([]string{"compose"}, arguments...)...))
	}
	return output(command("docker-compose", arguments...))
}

// newContainerHosts finds the cluster that COMPOSE_FILE and COMPOSE_PROJECT_NAME describe.
func newContainerHosts(folder string) ([]host, error) {
	services, err := compose("config", "--services")
	if err != nil {
		return nil, err
	}
	var hosts []host
	for node := 0; strings.Contains("\n"+services+"\n", "\n"+nodeName(node)+"\n"); node++ {
		h := &containerHost{log: filepath.Join(folder, nodeName(node)+".log"), since: time.Now()}
		if h.id, err = compose("ps", "-q", nodeName(node)); err != nil {
			return nil, err
		}
		if h.id != "" {
			if err := h.lock(); err != nil {
				return nil, err
			}
		}
		if h.id == "" || h.attach() != nil {
			return nil, fmt.Errorf("%s is not running here. Start the cluster: docker-compose -f %s up -d",
				nodeName(node), os.Getenv("COMPOSE_FILE"))
		}
		hosts = append(hosts, h)
	}
	if len(hosts) != 3 && len(hosts) != 5 {
		return nil, errors.New("the compose file must have the services n1 to n3, or n1 to n5")
	}
	return hosts, nil
}

func (h *containerHost) inspect(format string) (string, error) {
	return output(command("docker", "inspect", "--format", format, h.id))
}

func (h *containerHost) lock() error {
	path, err := h.inspect("{{.HostnamePath}}")
	if err != nil {
		return err
	}
	if h.claim, err = os.Open(filepath.Dir(path)); err != nil {
		return err
	}
	if err := syscall.Flock(int(h.claim.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return fmt.Errorf("another run is attacking this cluster: %w", err)
	}
	return nil
}

// attach finds the processes, namespace and address, which are new after each start.
func (h *containerHost) attach() error {
	text, err := h.inspect("{{.State.Pid}} {{range .NetworkSettings.Networks}}{{.IPAddress}} {{end}}")
	if err != nil {
		return err
	}
	var pid int
	if _, err := fmt.Sscan(text, &pid, &h.ip); err != nil {
		return fmt.Errorf("the container %.12s has no process or no address", h.id)
	}
	file, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", pid))
	if err != nil {
		return err
	}
	h.mutex.Lock()
	h.ns = namespace{file} // A client may be entering the old one, so the garbage collector closes it.
	h.mutex.Unlock()
	h.pids = []int{pid}
	return nil
}

func (h *containerHost) network() namespace {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.ns
}

func (h *containerHost) address() string { return h.ip }

func (h *containerHost) start() error {
	if len(h.pids) > 0 {
		return nil
	}
	if _, err := output(command("docker", "start", h.id)); err != nil {
		return err
	}
	return h.attach()
}

// kill goes through Docker, which would otherwise restart the container at once.
func (h *containerHost) kill() error {
	h.pids = nil
	_, err := output(command("docker", "kill", h.id))
	return err
}

// signal goes straight to the processes, since Docker is too slow to catch a commit.
func (h *containerHost) signal(signal syscall.Signal) error {
	if err := h.exited(); err != nil || len(h.pids) == 0 {
		return err
	}
	first := h.pids[0]
	// Under an init process, the node is a child.
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%d/children", first, first))
	for _, child := range strings.Fields(string(children)) {
		if pid, err := strconv.Atoi(child); err == nil {
			_ = syscall.Kill(pid, signal) // It may have ended.
		}
	}
	return syscall.Kill(first, signal)
}

func (h *containerHost) wipe() error {
	volume, err := h.inspect(`{{range .Mounts}}{{if and (eq .Type "volume") (eq .Destination "/data")}}{{.Source}}{{end}}{{end}}`)
	if err != nil {
		return err
	}
	entries, err := os.ReadDir(volume)
	if err != nil {
		return fmt.Errorf("found no volume at /data: %w", err)
	}
	for _, entry := range entries {
		if err := os.RemoveAll(filepath.Join(volume, entry.Name())); err != nil {
			return err
		}
	}
	return nil
}

func (h *containerHost) exited() error {
	if len(h.pids) > 0 && syscall.Kill(h.pids[0], 0) != nil {
		return fmt.Errorf("a node stopped by itself: see %s", h.log)
	}
	return nil
}

func (h *containerHost) close() error {
	defer h.claim.Close()
	text, _ := command("docker", "logs", "--since", h.since.Format(time.RFC3339), h.id).CombinedOutput()
	return os.WriteFile(h.log, text, 0o644)
}
