"""The Celery worker and beat. A worker is woken by a message, then claims jobs from the database and runs them."""
