# shellcheck shell=bash
# For scripts that work in the checkout, and need root for some steps. Source it from the checkout's top folder.

say() { printf 'ebpftest: %s\n' "$*" >&2; }

# as_root PURPOSE COMMAND...
as_root() {
  local purpose=$1 name settings=()
  shift
  if ((EUID == 0)); then
    "$@"
    return
  fi
  if ! command -v sudo >/dev/null; then
    say "root is needed to $purpose, and there is no sudo. Run this as root."
    return 1
  fi
  say "using sudo to $purpose"
  # sudo resets these, and a Node from nvm is on no PATH but the user's.
  for name in $(compgen -e | grep -E '^(PATH|CI|NO_COLOR|FORCE_COLOR|EBPFTEST_.*|FUZZ_.*)$'); do
    settings+=("$name=${!name}")
  done
  sudo env "${settings[@]}" "$@"
}

# Hands what root wrote in the checkout to the checkout's owner.
give_back() {
  local owner
  owner=$(stat -c %u:%g .)
  [[ $owner != 0:* && -n $(find . -xdev -uid 0 -print -quit 2>/dev/null) ]] || return 0
  as_root 'give back the files that root wrote here' find . -xdev -uid 0 -execdir chown -h "$owner" {} +
}
trap give_back EXIT
