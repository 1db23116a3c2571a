#!/usr/bin/env bash
# Runs the shop on this machine: PostgreSQL, Redis, and two replicas from one image. Everything listens on loopback only.
# Needs root, runner, and Debian's postgresql, redis-server, umoci, runc, jq and curl.
#
#   demo.sh up DIR [RUNNER_IMAGE_FLAG...]        builds the image and starts everything, with its files in DIR
#   demo.sh restart DIR postgres|redis|1|2
#   demo.sh down DIR
#
# PORTS names those of the two replicas, PostgreSQL and Redis.
set -euo pipefail
action=${1:?up, restart or down} dir=$(realpath -m "${2:?a folder}")
cd "$(dirname "$0")"
read -r port_1 port_2 postgres_port redis_port <<<"${PORTS:-8081 8082 54320 63790}"
ports=(none "$port_1" "$port_2")
database_url=postgres://shop:shop@127.0.0.1:$postgres_port/postgres

await() { for _ in {1..1200}; do "$@" >/dev/null 2>&1 && return; sleep 0.1; done; echo "gave up waiting for: $*" >&2; return 1; }
as_postgres() { (cd "$dir" && runuser -u postgres -- "$(printf '%s\n' /usr/lib/postgresql/*/bin | tail -1)/$1" -D "$dir/postgres" "${@:2}" >/dev/null); }
replicas() { runc --root "$dir/containers" "$@"; }
name_of() { echo "shop-${ports[$1]}"; }
has_ended() { [[ $(replicas state "$(name_of "$1")" | jq -r .status) == stopped ]]; }
redis_has_ended() { [[ ! -e $dir/redis.pid ]]; }

start() {
  case $1 in
  postgres) as_postgres pg_ctl start --wait --log "$dir/postgres/log" -o "-h 127.0.0.1 -p $postgres_port -k ''" ;;
  redis)
    # It must keep its data, for the sessions and for the record of which ticks have run.
    redis-server --bind 127.0.0.1 --port "$redis_port" --dir "$dir" --appendonly yes --daemonize yes --pidfile "$dir/redis.pid" --logfile "$dir/redis.log"
    await redis-cli -e -p "$redis_port" ping
    ;;
  *)
    replicas run --detach --bundle "$dir/$1" "$(name_of "$1")" </dev/null >>"$dir/$1.log" 2>&1
    await curl --fail --noproxy '*' "http://127.0.0.1:${ports[$1]}/_runner/readyz"
    ;;
  esac
}

stop() {
  case $1 in
  postgres) as_postgres pg_ctl stop --wait --mode fast ;;
  redis) kill "$(<"$dir/redis.pid")" && await redis_has_ended ;;
  *) replicas kill "$(name_of "$1")" TERM && await has_ended "$1" && replicas delete "$(name_of "$1")" ;;
  esac
}

# unpack makes a container that is read-only and on this machine's network.
unpack() {
  umoci unpack --image "$dir/image:shop:latest" "$dir/$1"
  local spec
  spec=$(jq '.process.terminal = false | .root.readonly = true | .linux.namespaces -= [{type: "network"}]
    | .process.env = [.process.env[] | select(startswith("RUNNER_ADDR=") | not)] + $ARGS.positional' "$dir/$1/config.json" --args \
    "RUNNER_ADDR=127.0.0.1:${ports[$1]}" "DATABASE_URL=$database_url" "RUNNER_ALLOW_HOST=postgres://127.0.0.1:$postgres_port" \
    "RUNNER_KEYVALUE=sessions=redis://127.0.0.1:$redis_port" "RUNNER_SCHEDULE_STORE=redis://127.0.0.1:$redis_port")
  echo "$spec" >"$dir/$1/config.json"
  chmod 755 "$dir/$1"
}

case $action in
up)
  install -d -m 755 "$dir" "$dir/image"
  runner image --output "$dir/shop.tar" "${@:3}"
  tar -xf "$dir/shop.tar" -C "$dir/image"
  install -d -o postgres "$dir/postgres"
  echo shop >"$dir/password"
  as_postgres initdb --no-sync --username shop --pwfile "$dir/password" --auth scram-sha-256 --encoding UTF8
  start postgres
  psql --quiet --no-psqlrc --set ON_ERROR_STOP=1 --file schema.sql "$database_url"
  start redis
  for replica in 1 2; do
    unpack $replica
    start $replica
    echo "http://127.0.0.1:${ports[$replica]}"
  done
  ;;
restart) stop "${3:?what to restart}" && start "$3" ;;
down) for part in 1 2 redis postgres; do stop $part || true; done ;;
*) exit 2 ;;
esac
