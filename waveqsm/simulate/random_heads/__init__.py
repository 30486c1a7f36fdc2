"""Random heads to train on. They share no anatomy with the phantom, which can so test a network."""
