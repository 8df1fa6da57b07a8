"""Tests of joint independence by dHSIC, for any data and for simulated queues."""
