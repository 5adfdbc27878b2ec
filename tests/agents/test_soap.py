import torch

from aoi_gym._learners.soap import Soap


def error_after_fitting(optimizer_class, steps=150):
    """Least squares on inputs that are strongly correlated, as a layer's are."""
    generator = torch.Generator().manual_seed(0)
    mixing = torch.linalg.qr(torch.randn(8, 8, generator=generator)).Q
    inputs = mixing @ (torch.logspace(0, -2, 8)[:, None] * torch.randn(8, 200, generator=generator))
    truth = torch.randn(3, 8, generator=generator)
    weights = torch.zeros(3, 8, requires_grad=True)
    optimizer = optimizer_class([weights], lr=0.1)
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 0.1 * (1 - step / steps)
        optimizer.zero_grad()
        ((weights - truth) @ inputs).square().mean().backward()
        optimizer.step()
    return float((weights.detach() - truth).norm() / truth.norm())


def test_soap_fits_the_directions_that_adam_is_slow_in():
    assert error_after_fitting(Soap) < 0.1 * error_after_fitting(torch.optim.Adam)


def test_without_a_side_to_rotate_it_is_adam():
    generator = torch.Generator().manual_seed(0)
    own, adams = (torch.zeros(5, requires_grad=True) for _ in range(2))
    optimizers = Soap([own], 0.1), torch.optim.Adam([adams], 0.1, betas=(0.9, 0.99))
    for _ in range(20):
        own.grad = adams.grad = torch.randn(5, generator=generator)
        for optimizer in optimizers:
            optimizer.step()
    torch.testing.assert_close(own, adams)
