using System.Text;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Placement;

/// <summary>
/// Keeps VMMs on one host from pinning themselves to the same CPUs. A claim is a name in Linux's abstract socket namespace, bound and
/// never listened on: it needs no file and no rights, and the kernel frees it however its process ends.
/// </summary>
internal sealed class CpuClaims(string scope = "minivmm") : IDisposable
{
    private readonly List<Descriptor> _held = [];

    /// <summary>Claims the first <paramref name="count"/> candidates that are free; or none of them, and returns null.</summary>
    public int[]? TryClaim(IEnumerable<int> candidates, int count)
    {
        int before = _held.Count;
        int[] claimed = [.. candidates.Where(TryClaim).Take(count)];
        if (claimed.Length == count)
        {
            return claimed;
        }

        Release(from: before);
        return null;
    }

    public unsafe bool TryClaim(int cpu)
    {
        var claim = new Descriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
        var address = new sockaddr_un { sun_family = AF_UNIX };
        int length = Encoding.ASCII.GetBytes($"\0{scope}-cpu-{cpu}", new Span<byte>(address.sun_path, sockaddr_un.sun_path_length));
        if (bind(claim.Number, (sockaddr*)&address, sizeof(sa_family_t) + length) != 0)
        {
            claim.Dispose();
            return false;
        }

        _held.Add(claim);
        return true;
    }

    public void Dispose() => Release(from: 0);

    private void Release(int from)
    {
        _held[from..].ForEach(claim => claim.Dispose());
        _held.RemoveRange(from, _held.Count - from);
    }
}
