"""What a fitted model lacks, found by trying terms against what it leaves unexplained."""
