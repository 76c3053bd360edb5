"""The names that exports give their columns, most trusted first."""

import re
import unicodedata

USER = (
    "subscriber user userid username useremail email enduser login customer customerid account accountid "
    "subscriberid member memberid client clientid uid apikeyname apikeyid"
).split()
TIME = (
    "timestamp time datetime starttime createdat created startedat eventtime requesttime ts date usagedate day"
).split()
COST = (
    "cost costusd costtotal totalcost totalcostusd spend spendusd grossamount amount amountusd usd charge "
    "requestsused credits creditsused"
).split()
ID = "messageid requestid generationid eventid".split()
MODEL = "model messagemodel modelname modelpermaslug".split()
TIER = ["tier", "plan"]
TOKENS = {
    "input": "inputtokens messageusageinputtokens usageinputtokens prompttokens tokensprompt contexttokens "
    "inputwocachewrite".split(),
    "output": "outputtokens messageusageoutputtokens usageoutputtokens completiontokens tokenscompletion "
    "generatedtokens output".split(),
    "cache_read": "cacheread cachereadtokens cachereadinputtokens messageusagecachereadinputtokens "
    "usagecachereadinputtokens inputcachedtokens".split(),
    "cache_write": "cachewrite cachewritetokens cachecreationinputtokens messageusagecachecreationinputtokens "
    "usagecachecreationinputtokens inputwcachewrite".split(),
}


def plain(name: object) -> str:
    """Return a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def matches(name: object, known: str) -> bool:
    """Tell whether a column has a known name, perhaps with a unit after it, as in "Cost (USD)"."""
    return known in (plain(name), plain(re.sub(r"\(\s*(usd|eur|gbp|utc)\s*\)\s*$", "", str(name), flags=re.I)))
