import pytest

from zfit_sipm import ReadError
from zfit_sipm.calibration.summaries.layout import layout_of, read_positions


@pytest.mark.parametrize(
    "text",
    ["0,1.5,-2\n1,3,4", "Tile 7\n\ny [mm];ch;x [mm]\n-2;0;1,5\n4;1;3\nTotal;1;4", "# pixel u v\nq[0] 1.5 -2\nq[1] 3 4"],
)
def test_positions_by_name_or_number(tmp_path, text):
    (tmp_path / "xy.csv").write_text(text)
    layout = layout_of(["q[1]", "q[0]"], tmp_path / "xy.csv")
    assert (layout.x.tolist(), layout.y.tolist()) == ([3, 1.5], [4, -2])


def test_refusals(tmp_path):
    (tmp_path / "xy.csv").write_text("a,1,2\na,3,4")
    with pytest.raises(ReadError, match="line 2: expected a new channel"):
        read_positions(tmp_path / "xy.csv")
    with pytest.raises(ReadError, match="The positions are for a, but"):
        layout_of(["q[0]"], {"a": (1, 2)})


@pytest.mark.parametrize(("boards", "channels"), [(1, 5), (1, 10_000), (3, 200), (625, 16)])
def test_no_two_channels_share_a_place(boards, channels):
    layout = layout_of([f"b{board}/q[{number}]" for board in range(boards) for number in range(channels)])
    assert len(set(zip(layout.x, layout.y, strict=True))) == boards * channels


@pytest.mark.parametrize("text", ["board,channel,x,y\n85,0,1,2\n91.0,0.0,3,4", "85 0 1 2\n85 1 0 0\n91 0 3 4"])
def test_positions_by_board_and_channel(tmp_path, text):
    (tmp_path / "xy.csv").write_text(text)
    assert layout_of(["mac=91/q[0]", "mac=85/q[0]"], tmp_path / "xy.csv").x.tolist() == [3, 1]
