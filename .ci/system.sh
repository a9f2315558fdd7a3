#!/usr/bin/env bash
# Installs and starts, on Debian, whichever of the browser, PDF viewer, fonts, Node, database and brokers is missing.
set -euo pipefail
export PATH=$PATH:/usr/sbin

missing=()
for need in chromium:chromium pdftoppm:poppler-utils node:nodejs npm:npm pg_ctlcluster:postgresql redis-server:redis-server rabbitmq-server:rabbitmq-server; do
  command -v "${need%:*}" >/dev/null || missing+=("${need#*:}")
done
for fonts in fonts-noto-core fonts-noto-cjk; do
  dpkg -s "$fonts" >/dev/null 2>&1 || missing+=("$fonts")
done
if ((${#missing[@]})); then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
fi
if [[ " ${missing[*]} " == *" postgresql "* ]]; then
  # A server installed here is for the tests alone, which connect over loopback without a password.
  sed -i -E 's/^(host\s+all\s+all\s+127\.0\.0\.1\/32\s+).*/\1trust/' /etc/postgresql/*/main/pg_hba.conf
  pg_ctlcluster --skip-systemctl-redirect "$(ls /etc/postgresql)" main restart
fi

listening() { (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }
listening 5432 || pg_ctlcluster --skip-systemctl-redirect "$(ls /etc/postgresql)" main start
listening 6379 || redis-server --daemonize yes --bind 127.0.0.1 --save "" >/dev/null
listening 5672 || RABBITMQ_NODE_IP_ADDRESS=127.0.0.1 rabbitmq-server -detached
for port in 5432 6379 5672; do
  for _ in {1..60}; do listening "$port" && continue 2; sleep 1; done
  echo "Nothing is listening on port $port." >&2
  exit 1
done
