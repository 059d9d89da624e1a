# What the demos share. They source it from the repository's root.
for name in $(env | sed -n 's/^\(TITANIC_[A-Z_]*\)=.*/\1/p'); do unset "$name"; done
PATH=$PWD/bin:$PATH
scratch=$(mktemp -d)
started=
trap 'kill $started 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
trap 'exit 1' INT TERM

step() { printf '\n%s\n' "$1"; }

fail() {
	echo "demo: $1" >&2
	tail -n 20 "$scratch"/*.log >&2
	exit 1
}

# expect CODE OUTPUT COMMAND... shows a command, and checks its exit code and stdout.
expect() {
	want_code=$1 want=$2 code=0
	shift 2
	echo "  \$ $*"
	got=$("$@" 2>"$scratch/stderr") || code=$?
	{ [ -z "$got" ] || echo "$got"; cat "$scratch/stderr"; } | sed 's/^/  /'
	[ "$code" = "$want_code" ] || fail "exit code $code, not $want_code"
	[ "$got" = "$want" ] || fail "output '$got', not '$want'"
}

# background NAME COMMAND... starts a command with a fresh log, and sets pid.
background() {
	log=$scratch/$1.log
	shift
	: >"$log"
	"$@" >>"$log" 2>&1 &
	pid=$! started="$started $!"
}

# crash PID is kill -9.
crash() {
	echo "  \$ kill -9 $1"
	kill -9 "$1"
	wait "$1" 2>/dev/null || true
	started=$(printf '%s\n' $started | grep -vx "$1" || true)
}

# await NAME SCRIPT waits until a sed script finds something in a log, and sets found.
await() {
	for _ in $(seq 600); do
		found=$(sed -n "$2" "$scratch/$1.log")
		[ -z "$found" ] || return 0
		sleep 0.1
	done
	fail "$1 did not start"
}

# serve NAME FLAG... runs Titanic on a free port, and sets pid and endpoint.
serve() {
	name=$1
	shift
	echo "  \$ titanic serve ${*:+$* }&"
	background "$name" env -u TITANIC_BROKER titanic serve --dir "$scratch/$name" --bind 127.0.0.1:0 "$@"
	await "$name" 's/.*is ready.* endpoints=\([^ ]*\) .*/\1/p'
	endpoint=$found
}

# submit SERVICE BODY sets job.
submit() {
	echo "  \$ ticlient submit $*"
	job=$(ticlient submit "$@") || fail 'the submit failed'
	echo "  $job"
}
