"""Where closes come from: vendors, price files, and the calendars that say when they are due."""
