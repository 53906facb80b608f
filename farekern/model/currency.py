"""The decimals of a currency's smallest unit, by ISO 4217."""

_CODES_BY_DECIMALS = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}
_DECIMALS = {code: count for count, codes in _CODES_BY_DECIMALS.items() for code in codes.split()}


def decimals_of(code: str) -> int:
    return _DECIMALS.get(code.strip().upper(), 2)
