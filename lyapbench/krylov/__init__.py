"""The Lanczos process, rational Krylov bases, poles, projected equations and the true residual."""
