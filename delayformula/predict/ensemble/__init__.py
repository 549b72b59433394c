"""Several members, pooled into one set of joint draws; the trend that follows them; and their record."""
