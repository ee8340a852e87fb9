"""The commands that jobs and RQ run, each with example arguments, for the check of the ACL."""

from driftgraph_app.jobs.storage import keys

_ON_KEYS = (
    "GET,SET a,DEL,UNLINK,EXISTS,EXPIRE 1,RENAME dg:a,WATCH,HGET a,HMGET a,HGETALL,"
    "HSET a b,HDEL a,HKEYS,HVALS,HLEN,HINCRBY a 1,HINCRBYFLOAT a 1,LPUSH a,RPUSH a,LLEN,LINDEX 0,"
    "LRANGE 0 1,LREM 0 a,BLPOP 1,SADD a,SREM a,SCARD,ZADD 0 a,ZREM a,ZCOUNT 0 1,"
    "ZRANGEBYSCORE 0 1,ZREVRANGEBYLEX + -,ZREMRANGEBYSCORE 0 1"
)

COMMANDS = [
    "TIME",
    "MULTI",
    "EXEC",
    "HSET rq:job:ID a b",
    *(
        f"{name} {keys.job('ID')} {args}"
        for name, _, args in (command.partition(" ") for command in _ON_KEYS.split(","))
    ),
]
