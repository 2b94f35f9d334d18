#!/bin/sh
# Starts and probes the Redis server and the Sentinel of one pod.
# Needs POD, NAMESPACE and REDISCLI_AUTH (the password); TLS_DIR turns TLS on. The server also needs
# MEMORY_LIMIT, its container's, in bytes.
set -eu
umask 077

GROUP=regrow
SELF=$POD.$NAMESPACE.svc
FIRST=redis-0.$NAMESPACE.svc
MEMBERS="$FIRST redis-1.$NAMESPACE.svc redis-2.$NAMESPACE.svc"
# Made by an operator who has given up on the primary; see docs/kubernetes.md.
OVERRIDE=/data/start-anyway

# Usage: ask HOST PORT COMMAND...; prints nothing if there is no answer.
ask() {
  host=$1 port=$2
  shift 2
  if [ -n "${TLS_DIR:-}" ]; then
    set -- --tls --cacert "$TLS_DIR/ca.crt" --cert "$TLS_DIR/tls.crt" --key "$TLS_DIR/tls.key" "$@"
  fi
  timeout 3 redis-cli -h "$host" -p "$port" "$@" 2>/dev/null | tr -d '\r'
}

# The value after a name, in a reply that lists names and values in turn.
field() {
  echo "$1" | sed -n "/^$2\$/{n;p;}"
}

listen_on() {
  echo "requirepass $REDISCLI_AUTH"
  if [ -z "${TLS_DIR:-}" ]; then
    echo "port $1"
    return
  fi
  cat <<CONF
port 0
tls-port $1
tls-replication yes
tls-ca-cert-file $TLS_DIR/ca.crt
tls-cert-file $TLS_DIR/tls.crt
tls-key-file $TLS_DIR/tls.key
CONF
}

# Sets `primary` by the newest failover that any Sentinel knows of.
poll_sentinels() {
  answers=0 newest=-1 primary='' formed='' failing=''
  for member in $MEMBERS; do
    reply=$(ask "$member" 26379 sentinel master $GROUP)
    epoch=$(field "$reply" config-epoch)
    [ -n "$epoch" ] || continue
    answers=$((answers + 1))
    [ "$(field "$reply" num-slaves)" = 0 ] || formed=yes
    case $(field "$reply" flags) in *failover_in_progress*) failing=yes ;; esac
    if [ "$epoch" -gt "$newest" ]; then newest=$epoch primary=$(field "$reply" ip); fi
  done
}

# Sets `obstacle` to why this server must not start yet, if there is a reason.
find_obstacle() {
  poll_sentinels
  obstacle=''
  if [ "$answers" -lt 2 ]; then
    obstacle="most Sentinels do not answer"
  elif [ "$primary" != "$SELF" ] && [ -e $OVERRIDE ]; then
    return
  elif [ -n "$failing" ]; then
    obstacle="a failover is under way"
  elif [ "$primary" != "$SELF" ]; then
    # This server may lack writes, and a Sentinel would promote it all the same.
    [ "$(ask "$primary" 6379 role | head -n 1)" = master ] || obstacle="the primary $primary is down"
  elif [ ! -d /data/appendonlydir ] && { [ -n "$formed" ] || [ "$answers" -lt 3 ]; }; then
    obstacle="this disk is empty, and as the primary it would empty the replicas"
  fi
}

server() {
  # The first process of a container ignores signals that it has no handler for.
  trap 'exit 0' TERM
  told=''
  while find_obstacle; [ -n "$obstacle" ]; do
    [ "$obstacle" = "$told" ] || echo "waiting: $obstacle"
    told=$obstacle
    sleep 1
  done
  # Half the limit: while the AOF is rewritten, each page that changes is in memory twice.
  {
    listen_on 6379
    [ "$primary" = "$SELF" ] || echo "replicaof $primary 6379"
    cat <<CONF
masterauth $REDISCLI_AUTH
replica-announce-ip $SELF
replica-announce-port 6379
repl-diskless-sync-delay 0
dir /data
save ""
appendonly yes
appendfsync always
no-appendfsync-on-rewrite no
maxmemory $((MEMORY_LIMIT / 2))
maxmemory-policy noeviction
CONF
  } >/tmp/redis.conf
  rm -f $OVERRIDE
  exec redis-server /tmp/redis.conf
}

# What a Sentinel has learnt stays on the volume; its settings are written anew.
sentinel() {
  conf=/data/sentinel.conf
  {
    listen_on 26379
    cat <<CONF
dir /data
sentinel resolve-hostnames yes
sentinel announce-hostnames yes
sentinel announce-ip $SELF
sentinel announce-port 26379
sentinel myid $(echo "$SELF" | sha1sum | cut -c 1-40)
CONF
    if [ -e $conf ]; then
      grep -E '^sentinel (monitor|(config|leader|current)-epoch|known-(replica|sentinel)) ' $conf
    else
      echo "sentinel monitor $GROUP $FIRST 6379 2"
    fi
    cat <<CONF
sentinel auth-pass $GROUP $REDISCLI_AUTH
sentinel down-after-milliseconds $GROUP 5000
sentinel failover-timeout $GROUP 10000
CONF
  } >$conf.new
  sync $conf.new
  mv $conf.new $conf
  exec redis-server $conf --sentinel
}

case $1 in
  server) server ;;
  sentinel) sentinel ;;
  server-ready) ask localhost 6379 info replication | grep -qE '^(role:master|master_link_status:up)' ;;
  sentinel-ready)
    # Until it knows the whole group, it could not replace the next pod that an update stops.
    reply=$(ask localhost 26379 sentinel master $GROUP)
    [ "$(field "$reply" num-slaves)/$(field "$reply" num-other-sentinels)" = 2/2 ]
    ;;
  *) echo "redis.sh: unknown command $1" >&2 && exit 2 ;;
esac
