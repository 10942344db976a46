"""What every part uses: input checks, memory, threads, tables and axes."""
