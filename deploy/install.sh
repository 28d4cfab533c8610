#!/usr/bin/env bash
# Installs raimd from this checkout as a service on Raspberry Pi OS or Debian. Run it again to upgrade.
#
# Each run builds a new environment beside the one in use, and switches to it only once it works.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo deploy/install.sh [--name NAME] [--root DIR] [--uninstall]

  --name NAME   Write /etc/raimd/NAME.toml unless it exists. Default: gnss, on the first install.
  --root DIR    Work below DIR instead of /, and touch no running service. For trying it out.
  --uninstall   Stop and remove raimd. Settings, recordings and the user raimd stay.
END
}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

read_options() {
    root="" name="" action=install_raimd
    while (($#)); do
        case $1 in
        --name)
            [[ ${2-} =~ ^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$ ]] || fail "--name takes letters, digits, - and _" 2
            name=$2
            shift
            ;;
        --root)
            [[ -n ${2-} ]] || fail "--root needs a directory" 2
            root=$(realpath -m -- "$2")
            root=${root%/}
            shift
            ;;
        --uninstall) action=uninstall_raimd ;;
        -h | --help) usage && exit ;;
        *) fail "unknown option $1; try --help" 2 ;;
        esac
        shift
    done
}

set_places() {
    checkout=$(realpath -- "$(dirname -- "${BASH_SOURCE[0]}")/..")
    home=$root/opt/raimd
    settings=$root/etc/raimd
    command=$root/usr/local/bin/raimd
    unit=$root/etc/systemd/system/raimd@.service
    rules=$root/etc/udev/rules.d/70-raimd.rules
    account=$root/etc/sysusers.d/raimd.conf
    live=false
    if [[ -z $root && -d /run/systemd/system ]]; then live=true; fi
}

# Below --root there is no service manager, unless a test names one in SYSTEMCTL.
services() {
    if $live; then systemctl "$@"; elif [[ -n ${SYSTEMCTL-} ]]; then "$SYSTEMCTL" "$@"; fi
}

reload_udev() {
    if $live && udevadm control --reload; then
        udevadm trigger --subsystem-match=tty --subsystem-match=usb || true
    fi
}

check_tools() {
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "raimd needs Python 3.11 or later, which Raspberry Pi OS has from Bookworm on"
    python3 -c 'import ensurepip' 2>/dev/null || fail "first run: sudo apt install python3-venv"
    command -v systemd-sysusers >/dev/null || fail "this script needs systemd"
}

# Also runs when the script fails or is interrupted.
remove_unused_releases() {
    local each
    for each in "$home"/release-*; do
        [[ $each -ef $home/current ]] || rm -rf -- "$each"
    done
}

build_release() {
    release=$(mktemp -d "$home/release-XXXXXX")
    chmod 755 "$release"
    echo "Installing raimd and its libraries into $release"
    python3 -m venv "$release"
    "$release/bin/python" -m pip install --quiet --only-binary=:all: "$checkout" ||
        fail "pip failed, so nothing was changed. It needs the network, free disk space and a 64-bit system"
    "$release/bin/python" -P -c 'import monitor.cli.run, monitor.service.assembly, monitor.service.outputs.web.http' ||
        fail "the new version does not start, so nothing was changed"
}

# A file that the installed version rejects too, such as a draft, does not hold an upgrade back.
check_settings() {
    local file
    for file in "$settings"/*.toml; do
        if [[ -f $file ]] && ! accepts "$release" "$file" && accepts "$home/current" "$file" 2>/dev/null; then
            fail "the new version rejects $file, so nothing was changed"
        fi
    done
}

accepts() {
    "$1/bin/python" -P - "$2" <<'END'
import pathlib, sys
from monitor.settings.loading import load_settings
try:
    load_settings(pathlib.Path(sys.argv[1]), {}, {})
except ValueError as error:
    sys.exit(str(error))
END
}

# Settings can hold a password, so only root and the service can enter their directory.
# Its set-group-ID bit lets the service read a file that root copies there.
install_settings() {
    install -D -m 644 "$checkout/systemd/raimd.sysusers" "$account"
    install -d -m 2750 "$settings"
    if ((EUID == 0)); then
        systemd-sysusers ${root:+"--root=$root"} "$account"
        chgrp "$(awk -F: '$1 == "raimd" { print $3 }' "$root/etc/group")" "$settings"
    fi
    if [[ -z $name && -z $(find "$settings" -maxdepth 1 -name '*.toml') ]]; then name=gnss; fi
    if [[ -n $name && ! -e $settings/$name.toml ]]; then
        install -m 640 "$checkout/deploy/raimd.toml" "$settings/$name.toml"
    fi
}

# A release keeps its own unit and rules, so that going back restores them too.
switch_to() {
    install -D -m 644 "$1/raimd@.service" "$unit"
    install -D -m 644 "$1/70-raimd.rules" "$rules"
    sync --file-system "$1"
    ln -sfn "$(basename "$1")" "$home/next"
    mv -T "$home/next" "$home/current"
    mkdir -p "$(dirname "$command")"
    ln -sfn "$home/current/bin/raimd" "$command"
    services daemon-reload
    reload_udev
}

restart_or_go_back() {
    local previous=$1 running
    mapfile -t running < <(services list-units --state=active --plain --no-legend 'raimd@*' | awk '{ print $1 }')
    if ((${#running[@]} == 0)) || services restart "${running[@]}"; then return; fi
    [[ -d $previous ]] || fail "the service did not start; see journalctl -u 'raimd@*'"
    switch_to "$previous"
    services restart "${running[@]}" || true
    fail "the new version did not start, so the old one is back; see journalctl -u 'raimd@*'"
}

install_raimd() {
    check_tools
    mkdir -p "$home"
    exec 9<"$home"
    flock --nonblock 9 || fail "another install is running"
    trap remove_unused_releases EXIT
    local previous
    previous=$(realpath -- "$home/current")
    build_release
    cp "$checkout/systemd/raimd@.service" "$checkout/deploy/70-raimd.rules" "$release"
    check_settings
    install_settings
    switch_to "$release"
    restart_or_go_back "$previous"
    echo "Installed raimd from $checkout."
    if [[ -n $name ]]; then
        echo "Next: edit $settings/$name.toml, then run: sudo systemctl enable --now raimd@$name"
    fi
}

uninstall_raimd() {
    services stop 'raimd@*'
    rm -f -- "$root"/etc/systemd/system/*.wants/raimd@*.service "$unit" "$rules" "$account"
    if [[ $(readlink -- "$command") == "$home"/* ]]; then rm -- "$command"; fi
    rm -rf -- "$home"
    services daemon-reload
    reload_udev
    echo "Removed raimd. Kept $settings, $root/var/lib/raimd and the user raimd."
}

read_options "$@"
[[ -n $root ]] || ((EUID == 0)) || fail "run this with sudo, or try it out with --root DIR"
set_places
"$action"
