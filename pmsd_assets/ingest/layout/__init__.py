"""What a table is (events, tickets, milestones or a status history), and which column holds what."""
