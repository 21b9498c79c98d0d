// The limit for a draw: points on the rims of cones, in one kernel whose noise stays in registers.
// It reads each axis once and writes each point once. It checks nothing, draws no angle, and uses
// the GPU's approximate functions. `rims.py` defines these before it:
//   DIM      the length of a row
//   WIDTH    the coordinates in one access: 4, or DIM if that is less
//   LANES    the threads that share a row: a power of two up to 32, or BLOCK
//   BLOCK    the threads in a block
//   ROWS     the number of points
//   PER_ROW  1 if each row has its own cone, and otherwise 0

constexpr int STEPS = DIM / (WIDTH * LANES);
static_assert(STEPS * WIDTH * LANES == DIM, "The threads must share a row evenly.");

struct alignas(WIDTH == 4 ? 16 : 4) Chunk {
  float at[WIDTH];
};

// Philox-4x32-10, from Salmon and others, "Parallel random numbers: as easy as 1, 2, 3" (2011).
__device__ uint4 philox(uint4 x, unsigned key0, unsigned key1) {
#pragma unroll
  for (int round = 0; round < 10; round++) {
    x = make_uint4(__umulhi(0xCD9E8D57u, x.z) ^ x.y ^ key0, 0xCD9E8D57u * x.z,
                   __umulhi(0xD2511F53u, x.x) ^ x.w ^ key1, 0xD2511F53u * x.x);
    key0 += 0x9E3779B9u;
    key1 += 0xBB67AE85u;
  }
  return x;
}

__device__ void box_muller(unsigned level, unsigned phase, float* pair) {
  // The approximate logarithm may give 0 or more just below 1.
  float square = -2.f * __logf(((level >> 9) + 0.5f) / 8388608.f);
  float radius = sqrtf(fmaxf(square, 1e-12f)), turn = (int)phase * 1.46291808e-9f;
  pair[0] = radius * __cosf(turn);
  pair[1] = radius * __sinf(turn);
}

// Every thread of a row gets the sum. Each of the kernel's sums needs a slot of its own.
__device__ float row_sum(float x, int slot) {
#pragma unroll
  for (int gap = (LANES < 32 ? LANES : 32) / 2; gap > 0; gap /= 2)
    x += __shfl_xor_sync(~0u, x, gap);
#if LANES > 32
  __shared__ float by_warp[3][BLOCK / 32];
  if (threadIdx.x % 32 == 0) by_warp[slot][threadIdx.x / 32] = x;
  __syncthreads();
  x = 0;
#pragma unroll
  for (int warp = 0; warp < BLOCK / 32; warp++) x += by_warp[slot][warp];
#endif
  return x;
}

extern "C" __global__ void __launch_bounds__(BLOCK)
    rim(const unsigned* key, const Chunk* axes, const float* angles, Chunk* points) {
  // Threads beyond the last row repeat it, since the sums need whole warps.
  unsigned place = blockIdx.x * (BLOCK / LANES) + threadIdx.x / LANES;
  unsigned row = min(place, ROWS - 1u), lane = threadIdx.x % LANES;
  Chunk axis[STEPS];
  float noise[STEPS][4], axis_square = 0, overlap = 0;
#pragma unroll
  for (int step = 0; step < STEPS; step++) {
    unsigned column = step * LANES + lane;
    axis[step] = axes[PER_ROW * row * (DIM / WIDTH) + column];
    uint4 bits = philox(make_uint4(column, row, 0, 0), key[0], key[1]);
    box_muller(bits.x, bits.y, noise[step]);
    box_muller(bits.z, bits.w, noise[step] + 2);
#pragma unroll
    for (int i = 0; i < WIDTH; i++) {
      axis_square += axis[step].at[i] * axis[step].at[i];
      overlap += axis[step].at[i] * noise[step][i];
    }
  }
  axis_square = row_sum(axis_square, 0);
  float along = row_sum(overlap, 1) / axis_square, tangent_square = 0;
#pragma unroll
  for (int step = 0; step < STEPS; step++) {
#pragma unroll
    for (int i = 0; i < WIDTH; i++) {
      noise[step][i] -= along * axis[step].at[i];
      tangent_square += noise[step][i] * noise[step][i];
    }
  }
  float angle = angles[PER_ROW * row];
  float of_axis = __cosf(angle) * rsqrtf(axis_square);
  float of_tangent = __sinf(angle) * rsqrtf(row_sum(tangent_square, 2));
  if (place >= ROWS) return;
#pragma unroll
  for (int step = 0; step < STEPS; step++) {
    Chunk point;
#pragma unroll
    for (int i = 0; i < WIDTH; i++)
      point.at[i] = of_axis * axis[step].at[i] + of_tangent * noise[step][i];
    points[row * (DIM / WIDTH) + step * LANES + lane] = point;
  }
}
