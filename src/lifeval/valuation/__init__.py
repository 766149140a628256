"""From a book to its results: admission, pricing, reserves and floors."""
