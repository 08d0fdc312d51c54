# healthcheck.sh PORT [PATH]: whether this container's node accepts connections on PORT, and answers PATH with 200.
# It uses bash alone, since starting Node for every check would disturb the servers' latency.
host=${REDOUBT_LISTEN:-0.0.0.0}
host=${host//[][]/}
case $host in
  0.0.0.0) host=127.0.0.1 ;;
  ::) host=::1 ;;
esac
exec 3<>"/dev/tcp/$host/$1" || exit 1
[[ -z $2 ]] && exit 0
printf 'GET %s HTTP/1.0\r\n\r\n' "$2" >&3
read -r _ status reason <&3
echo "$status $reason"
[[ $status == 200 ]]
