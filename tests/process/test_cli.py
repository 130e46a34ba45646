"""The command line: help, wrong usage, variables, and the guard on --bind."""

import re
import socket

import pytest

from harness.ports import HOST
from harness.process import redoubt

SUBCOMMANDS = ["serve", "keygen", "local", "status", "remove", "backup", "restore", "import", "inspect",
               "verify", "load"]
FOUNDERS = "n1=127.0.0.1:1,n2=127.0.0.1:2,n3=127.0.0.1:3"


def test_the_overview_lists_every_subcommand():
    result = redoubt("--help")
    assert result.returncode == 0
    assert re.findall(r"^  (\w+)  +[A-Z]", result.stdout, re.MULTILINE) == SUBCOMMANDS


def test_no_arguments_give_the_overview_as_wrong_usage():
    result = redoubt()
    assert (result.returncode, result.stdout, result.stderr) == (2, "", redoubt("--help").stdout)


def test_the_version_is_printed():
    assert re.fullmatch(r"redoubt \d+\.\d+\.\d+\n", redoubt("--version").stdout)


@pytest.mark.parametrize("name", SUBCOMMANDS)
def test_every_subcommand_has_help_with_an_example(name):
    result = redoubt(name, "--help")
    assert (result.returncode, result.stderr) == (0, "")
    assert f"Example:\n  redoubt {name} " in result.stdout
    assert redoubt("help", name).stdout == result.stdout
    options = re.findall(r"^  --.*", result.stdout, re.MULTILINE)
    forms = [re.match(r"  --[a-z-]+( [A-Z][A-Z:,.]*)? *", line) for line in options]
    assert all(form and form[0].endswith("  ") for form in forms), result.stdout
    assert len({form.end() for form in forms if form}) <= 1, result.stdout


@pytest.mark.parametrize("line, complaint", [
    ("stauts", 'Did you mean "status"?'),
    ("serve", "--dir is missing"),
    ("serve --dir", "--dir needs a value"),
    ("serve --dir D --prot 1", "Did you mean --port?"),
    ("serve --dir D -port 1", "Did you mean --port?"),
    ("serve --dir D --dir D", "--dir is given twice"),
    ("serve --dir D stray", '"stray" belongs to no option'),
    ("serve --dir D --port 65536", '--port must be a whole number from 1 to 65535, not "65536"'),
    ("serve --dir D --port -1", 'not "-1"'),
    ("serve --dir D --port=99999999999999999999999", "--port must be a whole number"),
    ("serve --dir D --segments 0", "--segments must be a whole number from 1 to 4096"),
    ("serve --dir D --bind 127.0.0.1:1", "is not a host name or an IP address"),
    ("serve --dir D --name a/b", "a node's name is 1 to 63 letters"),
    ("serve --dir D --secret-file S", "--secret-file needs --cluster"),
    ("serve --dir D --name n4 --join h:1 --secret-file S", "--join needs --peer"),
    ("serve --dir D --peer h:2 --join h:1 --secret-file S", "--join needs --name"),
    ("serve --dir D --peer h:2", "--peer needs --secret-file"),
    ("serve --dir D --peer 7001 --secret-file S", "--peer: write HOST:PORT"),
    ("serve --dir D --peer 0.0.0.0:7001 --secret-file S", "must name this machine"),
    (f"serve --dir D --cluster {FOUNDERS} --name n1 --secret-file S --join h:1", "Leave out one of them"),
    ("remove", "NAME is missing"),
    (f"serve --dir D --cluster {FOUNDERS} --secret-file S", "--cluster needs --name"),
    (f"serve --dir D --cluster {FOUNDERS} --name n1", "--cluster needs --secret-file"),
    (f"serve --dir D --cluster {FOUNDERS} --name n4 --secret-file S", "does not list this node"),
    (f"serve --dir D --cluster {FOUNDERS} --name n1 --secret-file S --port 1", "Use two ports"),
    ("serve --dir D --cluster 127.0.0.1:1 --name n1 --secret-file S", "write NAME=HOST:PORT"),
    ("serve --dir D --cluster n1=127.0.0.1 --name n1 --secret-file S", "write NAME=HOST:PORT"),
    ("serve --dir D --cluster n1=127.0.0.1:x --name n1 --secret-file S", "must end in a port"),
    ("serve --dir D --cluster n1=127.0.0.1:1,n1=127.0.0.1:2 --name n1 --secret-file S", "listed twice"),
    ("serve --dir D --cluster n1=127.0.0.1:1,n2=127.0.0.1:1 --name n1 --secret-file S", "n1 has that"),
    ("keygen", "FILE is missing"),
    ("local --dir D --nodes 0", "--nodes must be a whole number"),
    ("local --dir D --port 65535", "leaves no room for 3 nodes"),
    ("status --host redis://127.0.0.1", "is not a host name or an IP address"),
    ("inspect --dir D", "either --global or --segment"),
    ("inspect --dir D --global --segment 1", "either --global or --segment"),
    ("verify", "--dir is missing"),
])
def test_wrong_usage_exits_2_names_the_cause_and_makes_no_file(tmp_path, monkeypatch, line, complaint):
    monkeypatch.chdir(tmp_path)
    result = redoubt(*line.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert complaint in result.stderr
    assert not list(tmp_path.iterdir())


def test_options_are_read_from_variables(site):
    node = site.node(start=False)
    node.command = node.command[:2]
    node.env = {"REDOUBT_DIR": str(node.directory), "REDOUBT_PORT": str(node.port), "REDOUBT_SEGMENTS": "7"}
    node.start()
    node.wait_healthy()
    assert len(node.status()["segments"]) == 7


def test_an_option_wins_over_its_variable_and_an_empty_variable_is_unset(site):
    node = site.node("--segments", 3, start=False)
    node.env = {"REDOUBT_SEGMENTS": "7", "REDOUBT_CLUSTER": ""}
    node.start()
    node.wait_healthy()
    assert len(node.status()["segments"]) == 3


def test_a_wrong_variable_is_named(tmp_path):
    result = redoubt("serve", "--dir", tmp_path, env={"REDOUBT_PORT": "six"})
    assert result.returncode == 2
    assert 'REDOUBT_PORT must be a whole number from 1 to 65535, not "six"' in result.stderr


def test_a_variable_that_seems_to_end_in_a_comment_is_taken_whole_with_a_warning(site):
    directory = f"{site.directory}/disk #2"
    result = redoubt("verify", env={"REDOUBT_DIR": directory})
    assert 'warning: the "#" in REDOUBT_DIR' in result.stderr
    assert result.returncode == 1 and directory in result.stderr


@pytest.mark.parametrize("env", [{}, {"REDOUBT_NO_PASSWORD": "false"}])
@pytest.mark.parametrize("host", ["0.0.0.0", "0", "::", "[::]"])
def test_a_bind_beyond_loopback_is_refused_without_no_password(site, host, env):
    result = redoubt("serve", "--dir", site.directory / "n1", "--port", site.ports(), "--bind", host, env=env)
    assert result.returncode == 2
    assert "add --no-password" in result.stderr


@pytest.mark.parametrize("options", [("--bind", "0.0.0.0", "--no-password"), ("--bind", HOST)])
def test_a_bind_on_loopback_or_with_no_password_serves(site, options):
    assert site.node(*options).call("PING") == "PONG"


def test_a_port_in_use_is_named(site):
    port = site.ports()
    with socket.create_server((HOST, port)):
        result = redoubt("serve", "--dir", site.directory / "n1", "--port", port)
    assert result.returncode == 1
    assert f"{port}" in result.stderr and "in use" in result.stderr


def test_a_file_in_place_of_the_directory_is_named(site):
    path = site.directory / "plain"
    path.touch()
    result = redoubt("serve", "--dir", path, "--port", site.ports())
    assert result.returncode == 1
    assert str(path) in result.stderr and "not a directory" in result.stderr.lower()
