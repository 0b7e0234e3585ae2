# shellcheck shell=bash
# Functions that install what .ci/run needs and is missing. System packages come from apt.

tools="$PWD/target/ci-tools"
export PATH="$tools/python/bin:$PWD/tests/node_modules/.bin:$HOME/.cargo/bin:$PATH"

packages=()
need() { "${@:2}" >/dev/null 2>&1 || packages+=("$1"); }
# The Slurm tests start their own daemons, so the system must not start them, now or at boot.
daemons=()
need_daemon() { [[ -x /usr/sbin/$2 ]] || { packages+=("$1") && daemons+=("$1"); }; }

install_needed() {
    ((${#packages[@]})) || return 0
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    (
        # Debian's packages ask this program before they start a service, and 101 means no.
        policy=/usr/sbin/policy-rc.d
        if ((${#daemons[@]})) && [[ ! -e $policy ]]; then
            trap '"${as_root[@]}" rm -f "$policy"' EXIT
            printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin "$policy"
        fi
        "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
    )
    for daemon in "${daemons[@]}"; do
        "${as_root[@]}" /usr/sbin/update-rc.d "$daemon" disable
    done
    packages=() daemons=()
}

install_compilers() {
    need build-essential cc --version
    need curl curl --version
    install_needed
    if ! command -v cargo >/dev/null; then
        curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --default-toolchain 1.95
    fi
    if ! { cargo clippy --version && cargo fmt --version; } >/dev/null 2>&1; then
        rustup component add clippy rustfmt
    fi
}

# Installs the groups of tools that the argument names, separated by spaces.
install_tools() {
    local groups=" $1 "
    wants() { [[ $groups == *" $1 "* ]]; }

    if wants tshark; then need tshark tshark --version; fi
    if wants ffmpeg; then need ffmpeg ffmpeg -version; fi
    if wants ip; then need iproute2 ip -Version; fi
    if wants luacheck; then need lua-check luacheck --version; fi
    if wants node; then need npm npm --version; fi
    if wants python; then need python3-venv python3 -c "import ensurepip"; fi
    if wants chromium; then
        need chromium chromium --version
        need fonts-dejavu-core test -d /usr/share/fonts/truetype/dejavu
    fi
    if wants slurm; then
        need slurm-client command -v sbatch
        need_daemon munge munged
        need_daemon slurmctld slurmctld
        need_daemon slurmd slurmd
    fi
    install_needed

    if wants python; then
        [[ -x "$tools/python/bin/pip" ]] || python3 -m venv "$tools/python"
        "$tools/python/bin/pip" install --quiet --disable-pip-version-check --requirement .ci/requirements.txt
    fi
    # `npm ci` always starts afresh, so it runs only if the lock file is newer than what is installed.
    if wants node && [[ tests/package-lock.json -nt tests/node_modules/.package-lock.json ]]; then
        npm ci --prefix tests --silent --no-audit --no-fund
    fi
}
