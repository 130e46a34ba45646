"""`cmake --install` and the Debian package, made from the build of the program under test."""

import os
import re
import shutil
import subprocess

import pytest

from harness.nodes import Server
from harness.process import BINARY, REPOSITORY, redoubt
from harness.resp import Client

pytestmark = pytest.mark.skipif(not (BINARY.parent / "CPackConfig.cmake").exists(),
                                reason="the program under test is not in its build directory")


def run(*command, **options):
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def prefix(module_site):
    run("cmake", "--install", BINARY.parent, "--prefix", module_site.directory / "prefix")
    return module_site.directory / "prefix"


def test_the_installed_program_runs_a_cluster(site, prefix):
    port = site.ports(3)
    command = ["env", "--chdir", site.directory, prefix / "bin/redoubt", "local", "--dir", "data",
               "--port", port]
    local = Server("local", command, site.directory / "local.log", port)
    site.adopt(local)
    local.start()
    local.wait_for_log("The cluster is healthy.")
    with Client(port) as first, Client(port + 2) as last:
        script = "return redis.call('SET', KEYS[1], cjson.encode({1}))"
        assert first.call_patiently("EVAL", script, 1, "k") == "OK"
        assert last.call_patiently("GET", "k") == b"[1]"
    assert (prefix / "share/doc/redoubt/docs/operations.md").exists()
    assert (prefix / "share/redoubt/alerts.yaml").exists()


def test_the_man_page_and_the_settings_agree_with_the_help(prefix):
    page = (prefix / "share/man/man1/redoubt.1").read_text().replace("\\-", "-")
    sections = dict(re.findall(r"^\.SS redoubt (\w+)\n(.*?)(?=^\.S[SH])", page, re.M | re.S))
    assert list(sections) == re.findall(r"^  ([a-z]+) +[A-Z]", redoubt("--help").stdout, re.M)
    for name, section in sections.items():
        options = re.findall(r"^  (--[a-z-]+)", redoubt(name, "--help").stdout, re.M)
        assert re.findall(r"^\.B (--[a-z-]+)", section, re.M) == options
    for variable in re.findall(r"^#REDOUBT_(\w+)=", (prefix / "share/redoubt/redoubt.env").read_text(), re.M):
        assert f".B --{variable.lower().replace('_', '-')} " in sections["serve"]


@pytest.mark.skipif(shutil.which("systemd-analyze") is None, reason="systemd-analyze is missing")
def test_systemd_accepts_the_unit(prefix):
    unit = prefix / "lib/systemd/system/redoubt.service"
    assert f"\nExecStart={prefix}/bin/redoubt serve\n" in unit.read_text()
    result = subprocess.run(["systemd-analyze", "verify", "--man=no", unit], capture_output=True, text=True)
    assert result.returncode == 0 and "redoubt.service" not in result.stderr, result.stderr


@pytest.mark.skipif(shutil.which("dpkg-shlibdeps") is None, reason="dpkg-dev is missing")
def test_the_package_names_its_libraries_and_runs_a_node(site):
    # Makefiles would first build every target, tests included.
    run("cpack", "--config", BINARY.parent / "CPackConfig.cmake", "-B", site.directory,
        "-D", "CPACK_CMAKE_GENERATOR=Ninja", "-D", "CPACK_DEBIAN_COMPRESSION_TYPE=none")
    [package] = site.directory.glob("redoubt_*.deb")
    depends = run("dpkg-deb", "--field", package, "Depends")
    for library in ("libssl3", "libuv1", "libnng1", "libsodium23", "liblua5.1-0", "lua-cjson", "lua-bitop"):
        assert library in depends
    root = site.directory / "root"
    run("dpkg-deb", "--raw-extract", package, root)
    assert (root / (root / "DEBIAN/conffiles").read_text().strip("/\n")).is_file()
    assert (root / "usr/share/man/man1/redoubt.1.gz").is_file()
    assert "\nExecStart=/usr/bin/redoubt serve\n" in (root / "lib/systemd/system/redoubt.service").read_text()
    assert os.fsencode(REPOSITORY) not in run("readelf", "--dynamic", root / "usr/bin/redoubt").encode()

    node = site.node("--segments", 4, start=False)
    node.command[0] = root / "usr/bin/redoubt"
    node.start()
    node.wait_healthy()
    assert node.call("INCR", "count") == 1
