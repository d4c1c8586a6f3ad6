"""What offices call a row that is the sum of others."""

from comarca.deliveries.named_columns import folded

TOTAL_WORDS = frozenset(
    {
        *("total", "totals", "grand total", "subtotal", "sum", "all", "overall", "_t", "national"),
        *("national total", "whole country", "totalt", "i alt", "hele landet", "riket", "totaal"),
        *("insgesamt", "gesamt", "summe", "totale", "ensemble", "total nacional", "yhteensä"),
        *("koko maa", "razem", "ogółem", "celkem", "összesen"),
    }
)


def is_total_word(label: str) -> bool:
    word = folded(label).strip(" :*.")
    return word in TOTAL_WORDS or word.startswith(("total ", "total,")) or word.endswith(" total")
