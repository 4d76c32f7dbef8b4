"""What every stage uses: errors, argument checks, terms and rows as arrays, threads."""
