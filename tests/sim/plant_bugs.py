#!/usr/bin/python3
"""Tests the simulator: plants bugs in a scratch copy, one at a time, and counts the seeds to catch each.

A seed counts only if it passes without the bug. Exits 1 if a bug is missed, or no longer fits the source.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple, Optional

ROOT = Path(__file__).resolve().parents[2]


class Bug(NamedTuple):
    name: str
    path: str
    right: str
    wrong: str


BUGS = [
    Bug("the journal is never flushed", "recovery/disk/journal.c",
        "io->file_sync(io, file, &fault->why) != 0;", "false;"),
    Bug("a replica acknowledges before its flush", "replication/replica.c",
        "if (pending->ticket > durable) break;", "(void)durable;"),
    Bug("an owner reports what no quorum holds", "replication/shipment.c",
        "return is_quorum(shipment, holding) && ", "return holding > 0 && "),
    Bug("an image is published without a flush", "recovery/draft.c",
        "int status = file_flush(io, draft->file, fault);", "int status = 0 * (fault != NULL);"),
    Bug("a sort leaves out the flush that its files share", "recovery/engine/sort.c",
        "files_flush_contents(io, &worker->fault) != 0;", "false;"),
    Bug("the rename of an image is not flushed", "recovery/draft.c",
        "draft->status = files_flush_names(io, fault);", "draft->status = 0;"),
    Bug("an image is published before its position commits", "coordinator/owner/checkpointer.c",
        "listed->committed.position >= checkpoint->position", "true"),
    Bug("recovery skips the spill's undo", "partition/restore.c",
        "if (item.prepared && !aborted(ctx, item.id)) continue;",
        "if (aborted(ctx, item.id) || 1) continue;"),
    Bug("recovery ignores abort records", "recovery/state/aborted.c",
        "if (frame.kind == RECORD_ABORT)", "if (frame.kind == 0)"),
    Bug("recovery ignores the ledger's aborts", "recovery/recover.c",
        "i < request->aborted_count;", "false;"),
    Bug("recovery leaves out the missing abort records", "coordinator/owner/loader.c",
        "reporter_append(owner->reporter, segment, RECORD_ABORT, txn->id, (struct slice){0});", ""),
    Bug("an owner ignores its lease", "coordinator/owner/reporter.c",
        "now_ms < reporter->lease_until_ms", "now_ms > 0"),
    Bug("the leader fences before the lease is over", "coordinator/leader.c",
        "site->tuning->lease_ms + site->tuning->lease_ms / DRIFT_SHARE;", "site->tuning->lease_ms / 2;"),
    Bug("a read does not wait for the write that it saw", "coordinator/owner/execute.c",
        "visit->read_csn = max_u64(visit->read_csn, mark);", "(void)mark;"),
    Bug("a write takes a shared lock", "coordinator/owner/execute.c",
        "return step->kind == STEP_WRITE ||", "return"),
    Bug("EXEC ignores its watch", "partition/watches.c",
        "&& !found->changed &&", "&&"),
    Bug("the front replies before the commit", "coordinator/front/outcome.c",
        "part->csn = reply->csn;", "part->csn = 0;"),
    Bug("the front repeats what a fenced owner committed", "coordinator/ledger/apply.c",
        "marks_raise(&member->marks, item->txn);", "(void)member;"),
    Bug("a timeout is reported as a refusal", "coordinator/front/outcome.c",
        "txn_may_commit_writes(txn) ? TXN_UNKNOWN : TXN_UNAVAILABLE", "TXN_UNAVAILABLE"),
    Bug("a transaction commits with its first vote", "coordinator/ledger/apply.c",
        "if (!participant->voted) complete = false;", ""),
    Bug("a channel delivers a packet twice", "coordinator/channels.c",
        "number != channel->received + 1", "number > channel->received + 1"),
    Bug("a node votes for a candidate whose log is behind", "replication/raft/election.c",
        "compare_log(raft, message->canvass.last)", "0 * compare_log(raft, message->canvass.last)"),
    Bug("a node votes twice in a term", "replication/raft/election.c",
        "granted && raft->voted_for == 0", "granted"),
    Bug("a new replica counts before it has the segment", "replication/shipment.c",
        "const struct follower *learner = &shipment->followers[shipment->replicas.count];",
        "struct follower *learner = &shipment->followers[shipment->replicas.count]; "
        "learner->in_step = true; learner->position = position;"),
    Bug("a node deletes a copy that is only meant to move", "coordinator/members/pruner.c",
        "ledger_wants_copy(ledger, i, site->self)", "replica_set_has(&listed->goal, site->self)"),
    Bug("the inverse of a list's splice puts nothing back", "partition/list/type_list.c",
        "stretch_of(entry, index, (size_t)edit->numbers[1], scratch)",
        "stretch_of(entry, index, 0, scratch)"),
    Bug("a rollback to a savepoint leaves its redo", "partition/changes.c",
        "part->redo.len = undo->redo_at;", ""),
    Bug("a waiter is not brought to a new owner", "coordinator/front/wait.c",
        "if (owner == 0) continue;", "if (owner == 0 || wait->seen_empty) continue;"),
    Bug("a waiter times out in the middle of its pop", "coordinator/front/wait.c",
        "if (txn_may_commit_writes(txn)) return false;", ""),
    Bug("a repeated attempt publishes again", "node/pubsub/post.h", "    post->end = post->kept;\n", ""),
    Bug("a failed transaction publishes", "node/pubsub/post.c",
        "if (!committed) {", "if (!committed && statement) {"),
    Bug("a fenced node keeps its subscribers", "node/pubsub/hub.c", "session->state = SESSION_DEAD;", ""),
    Bug("a backup has the transactions that are undecided at its point", "coordinator/backup/keeper.c",
        "pack_txn_id(&left_out, txn->id);", "if (txn->aborted) pack_txn_id(&left_out, txn->id);"),
    Bug("a backup has the aborted transactions that lack an abort record", "coordinator/backup/keeper.c",
        "pack_txn_id(&left_out, txn->id);", "if (!txn->aborted) pack_txn_id(&left_out, txn->id);"),
    Bug("a backup has all that a replica holds", "coordinator/backup/keeper.c",
        "{segment, listed->committed,", "{segment, copy_summary(site->storage, segment)->last,"),
    Bug("a segment is unloaded before its writes commit", "coordinator/owner/evictor.c",
        "return committed && ", "return (committed || 1) && "),
    Bug("unloading drops the keys of open transactions", "partition/unload.c",
        "segment_keep(segment, &key);", "(void)key;"),
    Bug("a flush passes over an unloaded database", "partition/step.c",
        "store_key_count(&step->segment->dbs[db]) == 0", "step->segment->dbs[db].keys.count == 0"),
]


def build(scratch: Path) -> Path:
    subprocess.run(["cmake", "--build", scratch / "build", "--target", "redoubt-sim", "-j2"],
                   check=True, stdout=subprocess.DEVNULL)
    return scratch / "build" / "redoubt-sim"


def prepare(scratch: Path) -> Path:
    """Copies and builds the source. Returns the simulator without a bug."""
    left_out = shutil.ignore_patterns(".git", "build*", "data")
    shutil.copytree(ROOT, scratch, ignore=left_out, dirs_exist_ok=True)
    subprocess.run(["cmake", "-S", scratch, "-B", scratch / "build", "-DCMAKE_BUILD_TYPE=Planted",
                    "-DCMAKE_C_FLAGS=-O1 -w"], check=True, stdout=subprocess.DEVNULL)
    return Path(shutil.copy(build(scratch), scratch / "sound-sim"))


def failure_of(simulator: Path, seed: int) -> Optional[str]:
    run = subprocess.run([simulator, "--seed", str(seed)], capture_output=True, text=True, errors="replace")
    if run.returncode == 0:
        return None
    lines = (run.stderr + run.stdout).splitlines()
    return next(line for line in lines if "FAILED" in line or "internal error" in line)


def hunt(bug: Bug, scratch: Path, sound: Path, seeds: range) -> bool:
    file = scratch / bug.path
    source = file.read_text()
    if source.count(bug.right) != 1:
        print(f"STALE   {bug.name}: {bug.path} does not hold `{bug.right}` exactly once")
        return False
    file.write_text(source.replace(bug.right, bug.wrong))
    simulator = build(scratch)
    file.write_text(source)
    for count, seed in enumerate(seeds, 1):
        failure = failure_of(simulator, seed)
        if failure is not None and failure_of(sound, seed) is None:
            print(f"{count:6}  {bug.name} ({failure[:100]})")
            return True
    print(f"MISSED  {bug.name}")
    return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="plant only the bugs whose names have one of these")
    parser.add_argument("--seed", type=int, default=1, help="the first seed (1)")
    parser.add_argument("--seeds", type=int, default=2000, help="the most seeds to try on a bug (2000)")
    options = parser.parse_args()
    bugs = [bug for bug in BUGS if not options.words or any(word in bug.name for word in options.words)]
    if not bugs:
        parser.error("no bug has such a name")
    with tempfile.TemporaryDirectory() as directory:
        sound = prepare(Path(directory))
        print(" seeds  bug")
        caught = 0
        for bug in bugs:
            caught += hunt(bug, Path(directory), sound, range(options.seed, options.seed + options.seeds))
            sys.stdout.flush()
    print(f"{caught} of {len(bugs)} bugs were caught")
    return 0 if caught == len(bugs) else 1


if __name__ == "__main__":
    sys.exit(main())
