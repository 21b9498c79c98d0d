"""Streams of random bits, and the uniforms and Gaussians made from them."""
