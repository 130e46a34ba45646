# shellcheck shell=bash
# From a fresh Debian 12 to a build. Sourced by deploy/quickstart and tests/run, in the project's root.

# shellcheck disable=SC2034 # Read by those that source this file.
build_dir=${REDOUBT_BUILD_DIR:-$PWD/build}
build_packages=(
    gcc libc6-dev cmake make ninja-build pkg-config
    libuv1-dev libnng-dev libmsgpack-dev libsodium-dev libxxhash-dev libjansson-dev libjemalloc-dev
    liblua5.1-0-dev lua-cjson-dev lua-bitop-dev libssl-dev
    redis-tools
)
# shellcheck disable=SC2034 # Read by tests/run.
test_packages=(
    "${build_packages[@]}"
    libcriterion-dev clang libclang-rt-dev clang-format clang-tidy shellcheck redis-server procps
    flake8 mypy python3-pytest python3-pytest-timeout python3-pytest-xdist python3-redis nodejs node-redis
    python3-celery python3-rq ruby-sidekiq
    prometheus openssl dpkg-dev file busybox
)

# Installs those of the named packages that are missing, as root or through sudo.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This system has no apt-get. Going on as if it had its own versions of: $*" >&2
        return
    fi
    local package missing=() as_root=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            echo "Packages are missing, and there is no sudo. As root: apt-get install ${missing[*]}" >&2
            return 1
        fi
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    "${apt[@]}" update || echo "Some package lists could not be updated. Trying with those at hand." >&2
    "${apt[@]}" install --no-install-recommends "${missing[@]}" >/dev/null || return
    # Debian starts the servers that it installs, Redis on the port that Redoubt uses too. The tests and the
    # benchmark start their own, and of Prometheus want only promtool.
    [[ -d /run/systemd/system ]] || return 0
    for package in "${missing[@]}"; do
        case $package in
        redis-server | postgresql | prometheus) "${as_root[@]}" systemctl disable --now "$package" ;;
        etcd-server) "${as_root[@]}" systemctl disable --now etcd ;;
        esac
    done
}

# compile DIRECTORY SANITIZE TARGET...: a directory that exists keeps its generator.
compile() {
    local generator=()
    if [[ ! -f $1/CMakeCache.txt ]] && command -v ninja >/dev/null; then generator=(-G Ninja); fi
    cmake -S . -B "$1" "${generator[@]}" --log-level=WARNING -DREDOUBT_SANITIZE="$2" >/dev/null &&
        cmake --build "$1" -j "$(nproc)" --target "${@:3}"
}
