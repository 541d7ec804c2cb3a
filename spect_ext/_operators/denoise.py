def denoised(scan,d): return scan
