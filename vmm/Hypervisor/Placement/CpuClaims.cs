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
    private readonly Dictionary<int, Descriptor> _held = [];

    /// <summary>
    /// Claims the first <paramref name="count"/> candidates that are free, or returns null. Too few are kept all the same, for the next try:
    /// a name that is given up cannot be had again while a child of this process is between fork and exec.
    /// </summary>
    public int[]? TryClaim(IEnumerable<int> candidates, int count) =>
        candidates.Where(cpu => _held.ContainsKey(cpu) || TryBind(cpu)).Take(count).ToArray() is var claimed && claimed.Length == count ? claimed : null;

    public void KeepOnly(IEnumerable<int> cpus)
    {
        foreach (int cpu in _held.Keys.Except(cpus).ToArray())
        {
            _held[cpu].Dispose();
            _held.Remove(cpu);
        }
    }

    public void Dispose() => KeepOnly([]);

    private unsafe bool TryBind(int cpu)
    {
        var claim = new Descriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
        var address = new sockaddr_un { sun_family = AF_UNIX };
        int length = Encoding.ASCII.GetBytes($"\0{scope}-cpu-{cpu}", new Span<byte>(address.sun_path, sockaddr_un.sun_path_length));
        if (bind(claim.Number, (sockaddr*)&address, sizeof(sa_family_t) + length) != 0)
        {
            claim.Dispose();
            return false;
        }

        _held.Add(cpu, claim);
        return true;
    }
}
