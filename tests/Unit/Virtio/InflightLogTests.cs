using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.UnitTests.Virtio;

public sealed class InflightLogTests
{
    private const int RingSize = 8;

    /// <summary>Each step is one store to the log or the ring. A process that dies takes no further one.</summary>
    [Fact]
    public void Wherever_a_server_dies_the_next_takes_just_the_unpublished_requests_in_their_order()
    {
        for (int seed = 0; seed < 500; seed++)
        {
            var random = new Random(seed);
            using var memory = Mapping.Anonymous(InflightLog.SizeFor(RingSize));
            ushort used = (ushort)random.Next(65_500, 65_536);
            var log = new InflightLog(memory, 0, RingSize);
            Assert.False(log.Resume(used));
            List<ushort> unpublished = [];

            for (int step = 0; step < 40; step++)
            {
                foreach (ushort head in Enumerable.Range(0, RingSize).Select(head => (ushort)head).Except(unpublished).OrderBy(_ => random.Next()).Take(random.Next(4)).ToList())
                {
                    log.Taken(head);
                    unpublished.Add(head);
                }
                List<ushort> batch = [.. unpublished.OrderBy(_ => random.Next()).Take(random.Next(4))];
                batch.ForEach(log.Finished);
                int reached = random.Next(6);
                if (reached > 0)
                {
                    used += (ushort)batch.Count;
                    unpublished.RemoveAll(batch.Contains);
                }
                if (reached > 1)
                {
                    log.Published(used);
                }
                if (reached <= 2)
                {
                    log = new InflightLog(memory, 0, RingSize);
                    Assert.True(log.Resume(used));
                    Assert.Equal(unpublished, LeftOver(log).ToList());
                }
            }
        }
    }

    private static IEnumerable<ushort> LeftOver(InflightLog log)
    {
        while (log.NextLeftOver is { } head)
        {
            log.Taken(head);
            yield return head;
        }
    }
}
