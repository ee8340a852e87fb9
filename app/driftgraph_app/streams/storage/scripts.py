"""The Lua scripts, and the permissions that streams need."""

from functools import cache
from importlib.resources import files

from driftgraph_app.redis import Router, Script
from driftgraph_app.redis.health import Needs
from driftgraph_app.streams.storage.keys import INDEX, channel_of, keys_of


@cache
def script(name: str, sharded: bool) -> Script:
    """lua/NAME.lua. A cluster would copy a plain PUBLISH to every one of its nodes."""
    folder = files(__package__) / "lua"
    parts = [(folder / f"{part}.lua").read_text() for part in ("prelude", name)]
    return Script(f"local PUBLISH = '{'SPUBLISH' if sharded else 'PUBLISH'}'\n" + "".join(parts))


def needs(redis: Router) -> Needs:
    key, channel, sharded = keys_of("ID").meta, channel_of("ID"), "S" * redis.is_cluster
    on_a_stream = (
        "EXISTS,UNLINK,PTTL,PERSIST,HGETALL,HGET a,HMGET a,HSET a b,HDEL a,LPUSH a,RPOP,"
        "XADD * a b,XRANGE - +,XREVRANGE + -,XDEL 1,XTRIM MINID 1"
    )
    on_the_index = "ZADD 0 a,ZREM a,ZCARD,ZRANGEBYLEX - +" + ",ZSCORE a" * redis.is_cluster
    vital = [
        f"{name} {target} {args}"
        for target, commands in ((key, on_a_stream), (INDEX, on_the_index))
        for name, _, args in (command.partition(" ") for command in commands.split(","))
    ]
    vital += ["EVAL a 0", f"{sharded}PUBLISH {channel} a", *["ASKING"] * redis.is_cluster]
    return Needs(vital, [f"{sharded}SUBSCRIBE {channel}", f"{sharded}UNSUBSCRIBE", "PING"])
