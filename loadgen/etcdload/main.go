// Command etcdload puts random keys into etcd, for loadgen/compare. It calls etcd's own gRPC API, which is
// faster than the JSON gateway, and reports in a part of the JSON of `redoubt load`.
package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"
)

// tally is what all callers have seen.
type tally struct {
	sync.Mutex
	ops, errors int
	lastError   error
	lastSuccess time.Time
	longestGap  time.Duration
}

func (t *tally) enter(err error) {
	t.Lock()
	defer t.Unlock()
	if err != nil {
		t.errors++
		t.lastError = err
		return
	}
	t.ops++
	t.endGap()
}

func (t *tally) endGap() {
	now := time.Now()
	if gap := now.Sub(t.lastSuccess); gap > t.longestGap {
		t.longestGap = gap
	}
	t.lastSuccess = now
}

// putMessage is a PutRequest, whose fields 1 and 2 are the key and the value, in a gRPC frame.
func putMessage(key string, value []byte) []byte {
	const frameHead, lengthDelimited = 5, 2
	message := make([]byte, frameHead, 32+len(key)+len(value))
	for i, field := range [][]byte{[]byte(key), value} {
		message = append(message, byte((i+1)<<3|lengthDelimited))
		message = append(binary.AppendUvarint(message, uint64(len(field))), field...)
	}
	binary.BigEndian.PutUint32(message[1:], uint32(len(message)-frameHead))
	return message
}

func put(connection *http2.Transport, node string, message []byte, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	url := "http://" + node + "/etcdserverpb.KV/Put"
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(message))
	if err != nil {
		return err
	}
	request.Header = http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}}
	response, err := connection.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		return err
	}
	if response.Trailer.Get("Grpc-Status") != "0" {
		return fmt.Errorf("refused: %v %v", response.Header, response.Trailer)
	}
	return nil
}

func dialPlain(ctx context.Context, network, address string, _ *tls.Config) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, address)
}

func main() {
	nodeList := flag.String("nodes", "", "HOST:PORT,... among which the connections are dealt out")
	seconds := flag.Int("seconds", 10, "how long to measure")
	clients := flag.Int("clients", 50, "connections")
	pipeline := flag.Int("pipeline", 1, "requests in flight on each")
	keys := flag.Int("keys", 100000, "how many keys")
	valueSize := flag.Int("value-size", 100, "bytes of each value")
	timeout := flag.Duration("timeout", 5*time.Second, "when to give a request up")
	flag.Parse()
	if *nodeList == "" {
		log.Fatal("give -nodes")
	}
	nodes := strings.Split(*nodeList, ",")
	value := bytes.Repeat([]byte{'v'}, *valueSize)

	began := time.Now()
	seen := tally{lastSuccess: began}
	var callers sync.WaitGroup
	for client := 0; client < *clients; client++ {
		connection := &http2.Transport{AllowHTTP: true, DisableCompression: true, DialTLSContext: dialPlain}
		node := nodes[client%len(nodes)]
		for i := 0; i < *pipeline; i++ {
			callers.Add(1)
			go func() {
				defer callers.Done()
				for time.Since(began) < time.Duration(*seconds)*time.Second {
					key := fmt.Sprintf("load:key:%010d", rand.Intn(*keys))
					seen.enter(put(connection, node, putMessage(key, value), *timeout))
				}
			}()
		}
	}
	callers.Wait()
	seen.endGap()
	if seen.ops == 0 {
		log.Fatalf("no request succeeded: %v", seen.lastError)
	}
	err := json.NewEncoder(os.Stdout).Encode(map[string]any{
		"ops_per_second": float64(seen.ops) / time.Since(began).Seconds(),
		"errors":         seen.errors,
		"longest_gap_ms": seen.longestGap.Seconds() * 1000,
	})
	if err != nil {
		log.Fatal(err)
	}
}
