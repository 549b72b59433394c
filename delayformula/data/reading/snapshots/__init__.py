"""Running totals, as each snapshot listed them, turned into what each snapshot changed."""
