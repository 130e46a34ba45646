package main

// The verdict, as the terminal and the page both give it.

import (
	"fmt"
	"time"
)

type finding struct {
	Claim, Evidence string
	Failed          int
	Failures        []string
}

type verdict struct {
	status         int
	Word, Sentence string
	Findings       [checkCount]finding
}

func (r *run) findings() [checkCount]finding {
	var stall, recovery time.Duration
	moves, singles := 0, 0
	for _, round := range r.rounds {
		recovery = longer(recovery, round.end-round.healed)
		if round.single {
			singles++
			stall = longer(stall, round.stall)
			if round.moves > moves {
				moves = round.moves
			}
		}
	}
	counts, j := r.record.outcomes, r.judge
	findings := [checkCount]finding{
		checkHistory: {Claim: "Strictly serializable", Evidence: fmt.Sprintf(
			"Porcupine judged %d operations in %d groups, the slowest in %.2f s", j.operations, j.groups, j.slowest.Seconds())},
		checkProgress: {Claim: fmt.Sprintf("Served again within %v", r.serveWithin), Evidence: fmt.Sprintf(
			"longest stall %.2f s, in %d rounds with one node or link out", stall.Seconds(), singles)},
		checkHangs: {Claim: "No request hangs", Evidence: fmt.Sprintf(
			"slowest %.2f s, paused nodes included; the limit is %v", r.record.slowest.Seconds(), r.hangAfter)},
		checkFlapping: {Claim: "Ownership does not flap", Evidence: fmt.Sprintf(
			"at most %d new epochs for a segment in such a round; the limit is %d", moves, r.maxMoves)},
		checkReplies: {Claim: "Only documented errors", Evidence: fmt.Sprintf(
			"%d ok, %d refused or in conflict, %d unknown", counts[done], counts[refused], counts[unknown])},
		checkRecovery: {Claim: "Recovers from every fault", Evidence: fmt.Sprintf(
			"%d faults, the slowest recovery %.1f s", len(r.rounds), recovery.Seconds())},
		checkBackups: {Claim: "Backups restore", Evidence: r.archive.evidence()},
	}
	for c := range findings {
		findings[c].Failed, findings[c].Failures = r.record.failed[c], r.record.failures[c]
	}
	return findings
}

func (r *run) verdict() verdict {
	if r.ctx.Err() == nil && r.record.outcomes[done] == 0 {
		r.record.fail(checkHistory, "no operation succeeded, so there is nothing to judge")
	}
	v := verdict{Word: "PASS", Sentence: "every check held", Findings: r.findings()}
	for _, f := range v.Findings {
		if f.Failed > 0 && v.status == 0 {
			v.status, v.Word, v.Sentence = 1, "FAIL", fmt.Sprintf("%q did not hold", f.Claim)
		}
	}
	if r.judge.lost > 0 {
		v.Sentence = fmt.Sprintf("the store lost at least %d acknowledged writes", r.judge.lost)
	}
	switch {
	case r.ctx.Err() != nil && v.status == 0:
		v.status, v.Word, v.Sentence = 130, "INTERRUPTED", "the last operations were not judged"
	case r.expectLoss && r.judge.lost > 0:
		v.status, v.Sentence = 0, v.Sentence+", as expected"
	case r.expectLoss:
		v.status, v.Word, v.Sentence = 1, "FAIL", "lost writes were expected, and none was found"
	}
	return v
}

func (v verdict) print(page string) {
	fmt.Println()
	for _, f := range v.Findings {
		word := "ok"
		if f.Failed > 0 {
			word = "FAIL"
		}
		fmt.Printf("%-5s %s: %s\n", word, f.Claim, f.Evidence)
	}
	fmt.Printf("\n%s: %s. See %s\n", v.Word, v.Sentence, page)
}
