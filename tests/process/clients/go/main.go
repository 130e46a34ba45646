// Usage: go-redis HOST:PORT KEY KEY KEY, on an empty store. Prints "passed".
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"reflect"
	"sort"
	"time"

	"github.com/redis/go-redis/v9"
)

var ctx = context.Background()

func same[T any](got, wanted T) {
	if !reflect.DeepEqual(got, wanted) {
		log.Panicf("got %#v, and not %#v", got, wanted)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

func expect[T any](command interface{ Result() (T, error) }, wanted T) {
	same(must(command.Result()), wanted)
}

func types(client *redis.Client, keys []string) {
	expect[string](client.Set(ctx, "string", "\x00\xff", time.Minute), "OK")
	expect[string](client.Get(ctx, "string"), "\x00\xff")
	same(client.Get(ctx, "absent").Err(), error(redis.Nil))
	expect[int64](client.HSet(ctx, "hash", "a", 1, "b", 2), 2)
	// Only RESP3 has maps: the client has not fallen back on RESP2.
	expect[any](client.Do(ctx, "HGETALL", "hash"), map[any]any{"a": "1", "b": "2"})
	expect[int64](client.RPush(ctx, keys[0], "x", "y"), 2)
	expect[string](client.LMove(ctx, keys[0], keys[1], "LEFT", "RIGHT"), "x")
	expect[int64](client.SAdd(ctx, "set", 2, 1), 2)
	expect[[]string](client.SMembers(ctx, "set"), []string{"1", "2"})
	scores := []redis.Z{{Member: "y", Score: 1}, {Member: "x", Score: 2.5}}
	expect[int64](client.ZAdd(ctx, "zset", scores...), 2)
	expect[[]redis.Z](client.ZRangeWithScores(ctx, "zset", 0, -1), scores)
	same(redis.HasErrorPrefix(client.Incr(ctx, "hash").Err(), "WRONGTYPE"), true)

	var found []string
	for scan := client.Scan(ctx, 0, "*set", 0).Iterator(); scan.Next(ctx); {
		found = append(found, scan.Val())
	}
	sort.Strings(found)
	same(found, []string{"set", "zset"})
}

func pipelines(client *redis.Client, keys []string) {
	for _, pipeline := range []redis.Pipeliner{client.Pipeline(), client.TxPipeline()} {
		for _, key := range keys {
			pipeline.Incr(ctx, key)
		}
		must(pipeline.Exec(ctx))
	}
	expect[[]any](client.MGet(ctx, keys...), []any{"2", "2", "2"})
}

func watch(client *redis.Client, keys []string) {
	err := client.Watch(ctx, func(tx *redis.Tx) error {
		must(client.Set(ctx, keys[0], "changed", 0).Result())
		_, err := tx.TxPipelined(ctx, func(pipeline redis.Pipeliner) error {
			return pipeline.Set(ctx, keys[1], "never", 0).Err()
		})
		return err
	}, keys[0])
	same(err, error(redis.TxFailedErr))
}

// send runs a command that the library has no method for.
func send(connection *redis.Conn, words ...any) *redis.Cmd {
	command := redis.NewCmd(ctx, words...)
	_ = connection.Process(ctx, command) // The command keeps the error.
	return command
}

func interactive(client *redis.Client, keys []string) {
	connection := client.Conn()
	defer connection.Close()
	expect[any](send(connection, "BEGIN"), "OK")
	expect[string](connection.Set(ctx, keys[1], must(connection.Incr(ctx, keys[0]).Result())+1, 0), "OK")
	expect[any](send(connection, "SAVEPOINT", "s"), "OK")
	expect[string](connection.Set(ctx, keys[2], "undone", 0), "OK")
	expect[any](send(connection, "ROLLBACK", "TO", "s"), "OK")
	expect[any](send(connection, "COMMIT"), "OK")
	expect[[]any](client.MGet(ctx, keys...), []any{"1", "2", nil})
}

func main() {
	client := redis.NewClient(&redis.Options{Addr: os.Args[1]})
	keys := os.Args[2:]
	for _, check := range []func(*redis.Client, []string){types, pipelines, watch, interactive} {
		check(client, keys)
		must(client.Del(ctx, keys...).Result())
	}
	fmt.Println("passed")
}
