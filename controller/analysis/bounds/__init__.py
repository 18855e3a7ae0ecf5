"""How well any scheduler could have done."""
