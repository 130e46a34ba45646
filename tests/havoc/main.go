// Havoc, which users run as tests/chaos, attacks a real cluster and has Porcupine judge what its clients saw.
// docs/chaos.md is its manual.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"
)

type options struct {
	target      string
	nodes       int
	faults      []fault
	inOrder     bool
	seed        int64
	duration    time.Duration
	hold        time.Duration
	rate        int
	serveWithin time.Duration
	hangAfter   time.Duration
	maxMoves    int
	maxMemory   int
	expectLoss  bool
	out         string
}

func printUsage(flags *flag.FlagSet) {
	fmt.Print("Usage: tests/chaos [OPTIONS]\n\n" +
		"Attacks a cluster while clients record what they see, judges the record, and leaves a page. Needs root.\n\n")
	flags.VisitAll(func(f *flag.Flag) {
		value, text := flag.UnquoteUsage(f)
		if f.DefValue != "" && f.DefValue != "0" && f.DefValue != "false" {
			text += " (default " + f.DefValue + ")"
		}
		fmt.Printf("  %-21s %s\n", "--"+f.Name+" "+value, text)
	})
	fmt.Print("\nFaults:\n")
	for _, f := range allFaults() {
		fmt.Printf("  %-21s %s\n", f.name, f.help)
	}
	fmt.Print("\nThe exit status is 0 for a pass, 1 for a failure, 2 for wrong usage and 130 after Ctrl-C.\n\n" +
		"Examples:\n" +
		"  tests/chaos --nodes 5 --seconds 1800\n" +
		"  tests/chaos --faults isolate-leader,kill-all,blank-disk\n" +
		"  tests/chaos --target redis\n")
}

func parseOptions(arguments []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("tests/chaos", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&o.target, "target", "redoubt", "the `NAME` of what to attack: redoubt, compose or redis")
	flags.IntVar(&o.nodes, "nodes", 3, "start `N` nodes, 3 or 5; a compose cluster has what it has")
	names := flags.String("faults", "", "a `LIST` of faults to run in order, instead of drawing them")
	flags.Int64Var(&o.seed, "seed", 0, "draw faults, victims and requests from `N`, instead of from the clock")
	seconds := flags.Int("seconds", 0, "go on for `N` seconds, instead of running each fault once")
	flags.DurationVar(&o.hold, "hold", 4*time.Second, "the `TIME` that a fault lasts")
	flags.IntVar(&o.rate, "rate", 200, "send up to `N` requests a second in all")
	flags.DurationVar(&o.serveWithin, "serve-within", 3*time.Second, "the longest `TIME` without service, with one node or link out")
	flags.DurationVar(&o.hangAfter, "hang-after", 10*time.Second, "the `TIME` after which a request counts as hung")
	flags.IntVar(&o.maxMoves, "max-moves", 4, "a segment may get `N` new epochs, with one node or link out")
	flags.IntVar(&o.maxMemory, "max-memory", 0, "give each node `N` MiB, and the store twice the data that fits")
	flags.BoolVar(&o.expectLoss, "expect-loss", false, "exit 0 only if the store is caught losing writes")
	flags.StringVar(&o.out, "out", "build/chaos", "the `DIR` in which each run makes a folder")
	err := flags.Parse(arguments)
	if errors.Is(err, flag.ErrHelp) {
		printUsage(flags)
	}
	switch {
	case err != nil:
		return o, err
	case flags.NArg() > 0:
		return o, fmt.Errorf("%q is not an option", flags.Arg(0))
	case o.target != "redoubt" && o.target != "compose" && o.target != "redis":
		return o, fmt.Errorf("--target is redoubt, compose or redis, not %q", o.target)
	case o.nodes != 3 && o.nodes != 5:
		return o, fmt.Errorf("--nodes is 3 or 5, not %d", o.nodes)
	case *seconds < 0 || *seconds > 86400:
		return o, errors.New("--seconds is from 0 to 86400")
	case o.maxMemory < 0 || o.maxMemory > 1024 || o.maxMemory > 0 && o.target != "redoubt":
		return o, errors.New("--max-memory is from 0 to 1024, and only for the target redoubt")
	case o.rate < 10 || o.rate > 10000:
		return o, errors.New("--rate is from 10 to 10000")
	case o.hold < time.Second || o.serveWithin <= 0 || o.maxMoves < 0:
		return o, errors.New("--hold is at least 1s, --serve-within above 0, and --max-moves at least 0")
	case o.hangAfter < o.hold+2*time.Second:
		return o, errors.New("--hang-after must be 2s more than --hold, or requests to a paused node count as hung")
	}
	if o.seed == 0 {
		o.seed = time.Now().UnixMicro()%1e6 + 1
	}
	o.duration, o.inOrder = time.Duration(*seconds)*time.Second, *names != ""
	o.faults, err = chooseFaults(*names, o.target)
	return o, err
}

func main() {
	o, err := parseOptions(os.Args[1:])
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "tests/chaos: %v. See tests/chaos --help.\n", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	status, err := attack(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "tests/chaos: %v\n", err)
	}
	os.Exit(status)
}
